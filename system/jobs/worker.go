package jobs

import (
	"context"
	"errors"
	"fmt"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/supervision"
)

// worker is the actor that stands for a run. The job's context ends with it,
// and it is linked to its watchdog, so neither work nor heartbeats go on alone.
// It is never restarted: a retry is a new row.
type worker struct{ run *run }

func spawnWorker(c *actor.Context, r *run) (actor.Ref[*worker], error) {
	return actor.Spawn(c, func() *worker { return &worker{r} }, actor.Restart(supervision.Temporary))
}

func (w *worker) Init(c *actor.Context) error {
	r := w.run
	if r.kind.timeout == 0 {
		return nil
	}
	dog, err := actor.Spawn(c, func() *watchdog {
		return &watchdog{interval: r.kind.interval, timeout: r.kind.timeout, renewed: r.asked, renew: r.renew, cancel: r.cancel}
	}, actor.Restart(supervision.Temporary))
	if err != nil {
		return fmt.Errorf("start the watchdog: %w", err)
	}
	c.Link(dog)
	return nil
}

func (w *worker) Terminate(_ *actor.Context, reason error) {
	if reason == nil || errors.Is(reason, actor.ErrShutdown) {
		w.run.cancel(ErrStopping)
	} else {
		w.run.cancel(fmt.Errorf("%w: %w", ErrAbandoned, reason))
	}
}

// dismiss tells a worker that its run is over.
type dismiss struct{}

func (dismiss) Handle(c *actor.Context, _ *worker) error {
	c.Stop()
	return nil
}

// renew writes a heartbeat. If the attempt is over, it returns why.
func (r *run) renew(ctx context.Context) (lost, err error) {
	ok, err := r.q.store.pulse(ctx, r.id, r.kind.timeout)
	switch {
	case ok:
		r.q.metrics.heartbeats.Inc()
	case err == nil:
		lost, _ = r.q.whyEnded(ctx, r.id)
	}
	r.q.trouble("heartbeat", err)
	return lost, err
}
