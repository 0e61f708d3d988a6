package jobs

import (
	"context"
	"fmt"
	"time"

	"github.com/vigil/vigil/actor"
)

// checkInTimeout lets a check-in on a dead connection be repeated on a new one
// within silenceLimit.
const checkInTimeout = 2 * time.Second

// sweepLoop abandons attempts that are past a deadline, whoever holds them.
func (q *Queue) sweepLoop(ctx context.Context) {
	var tidied time.Time
	for pause(ctx, jitter(tick)) {
		ctx, cancel := context.WithTimeout(ctx, queryTimeout)
		ended, err := q.store.sweep(ctx)
		q.trouble("sweep", err)
		q.report(ended)
		if time.Since(tidied) > time.Hour {
			q.trouble("delete old check-ins", q.store.forgetBoots(ctx))
			tidied = time.Now()
		}
		cancel()
	}
}

// presenceLoop shows that this node reaches the database, and takes over from
// failed nodes that do not. It shares no goroutine with other work, whose
// slowness would read as this node's death.
func (q *Queue) presenceLoop(ctx context.Context, events <-chan actor.Event) {
	j := judge{self: q.self, started: q.started}
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case event, open := <-events:
			switch {
			case !open:
				events = nil
			case event.Kind == actor.NodeJoined:
				j.clear(fmt.Sprint(event.Boot))
			default:
				// Also a node that left: it may have failed to hand its jobs back.
				j.suspect(fmt.Sprint(event.Boot))
			}
		case <-ticker.C:
			q.trouble("check in", q.checkIn(ctx, &j))
		}
	}
}

func (q *Queue) checkIn(ctx context.Context, j *judge) error {
	ctx, cancel := context.WithTimeout(ctx, checkInTimeout)
	defer cancel()
	at, err := q.store.checkIn(ctx, q.self)
	if at.IsZero() {
		return err
	}
	cutoff, ok := j.checkedIn(at)
	if !ok {
		return nil
	}
	silent, err := q.store.silent(ctx, cutoff)
	for _, boot := range silent {
		if !j.condemns(boot) {
			continue
		}
		ended, err := q.store.abandonBoot(ctx, boot.boot, cutoff)
		if err != nil {
			return err
		}
		q.report(ended)
	}
	return err
}
