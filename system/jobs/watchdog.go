package jobs

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/vigil/vigil/actor"
)

// jitter shortens d by up to a fifth, so that what started together drifts apart.
func jitter(d time.Duration) time.Duration { return d - rand.N(d/5+1) }

// watchdog renews an attempt's heartbeat deadline for as long as its worker
// lives, and cancels the job once the attempt is lost.
type watchdog struct {
	interval, timeout time.Duration
	renew             func(context.Context) (lost, err error)
	cancel            context.CancelCauseFunc
	// renewed is when the last heartbeat that got through was sent. The row's
	// deadline is counted from a later moment.
	renewed time.Time
}

func (w *watchdog) Init(c *actor.Context) error {
	w.schedule(c)
	return expiry{}.Handle(c, w)
}

func (w *watchdog) schedule(c *actor.Context) {
	actor.After(c, time.Until(w.renewed.Add(jitter(w.interval))), pulse{})
}

func (w *watchdog) giveUp(c *actor.Context, cause error) {
	w.cancel(cause)
	c.Stop()
}

type pulse struct{}

func (pulse) Handle(c *actor.Context, w *watchdog) error {
	actor.Async(c, func(ctx context.Context) actor.Cast[*watchdog] {
		// A write that hangs leaves time to try another connection.
		ctx, cancel := context.WithTimeout(ctx, min(queryTimeout, max(w.timeout/4, time.Second)))
		defer cancel()
		result := pulsed{sent: time.Now()}
		result.lost, result.err = w.renew(ctx)
		return result
	})
	return nil
}

type pulsed struct {
	sent      time.Time
	lost, err error
}

func (p pulsed) Handle(c *actor.Context, w *watchdog) error {
	switch {
	case p.lost != nil:
		w.giveUp(c, p.lost)
	case p.err != nil:
		actor.After(c, jitter(min(w.interval/4, time.Second)), pulse{})
	default:
		w.renewed = p.sent
		w.schedule(c)
	}
	return nil
}

// expiry comes when the lease would end had it not been renewed since.
type expiry struct{}

func (expiry) Handle(c *actor.Context, w *watchdog) error {
	if left := time.Until(w.renewed.Add(w.timeout)); left > 0 {
		actor.After(c, left, expiry{})
	} else {
		w.giveUp(c, fmt.Errorf("%w: no heartbeat got through for %v", ErrAbandoned, w.timeout))
	}
	return nil
}
