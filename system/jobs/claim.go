package jobs

import (
	"context"
	"errors"
	"time"
)

// claim starts up to limit attempts. What it returns beside an error is valid.
func (q *Queue) claim(ctx context.Context, limit int) ([]*run, error) {
	if limit == 0 || len(q.names) == 0 {
		return nil, nil
	}
	due, err := q.store.due(ctx, q.names)
	var runs []*run
	for _, name := range due {
		kind, asked := q.kinds[name], time.Now()
		ids, err := q.store.claim(ctx, q.self, kind, limit-len(runs))
		if err != nil {
			return runs, err
		}
		for _, id := range ids {
			runs = append(runs, &run{id: id, kind: kind, q: q, asked: asked, deadline: time.Now().Add(kind.deadline)})
		}
		if len(runs) == limit {
			break
		}
	}
	return runs, err
}

// reconcile compares the runs on this node with the attempts in its name. It
// cancels a run whose attempt was ended elsewhere, without waiting for the next
// heartbeat. It hands back an attempt that has no run, which a claim leaves
// behind when its reply is lost. No claim may be made between the taking of
// known and the return.
func (q *Queue) reconcile(ctx context.Context, known map[attemptID]*run) error {
	held, err := q.store.held(ctx, q.self.boot)
	if err != nil {
		return err
	}
	for _, id := range held {
		if known[id] == nil {
			ended, err := q.store.finish(ctx, id, outcome{state: Released})
			if err != nil {
				return err
			}
			q.report(ended)
		}
		delete(known, id)
	}
	for id, r := range known {
		if r.ctx.Err() != nil {
			continue
		}
		cause, err := q.whyEnded(ctx, id)
		if err != nil {
			return err
		}
		r.cancel(cause)
	}
	return nil
}

// whyEnded returns the cause to give a run whose attempt is over.
func (q *Queue) whyEnded(ctx context.Context, id attemptID) (cause, err error) {
	state, err := q.store.attemptState(ctx, id)
	switch {
	case state == Cancelled:
		return ErrCancelled, nil
	case errors.Is(err, ErrNotFound): // already pruned
		return ErrAbandoned, nil
	}
	return ErrAbandoned, err
}
