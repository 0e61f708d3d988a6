package jobs

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"
)

const maxListLimit = 10_000

// Enqueue stores a job, to be run by any node that has its kind. The arguments
// may take up to 4 MiB as JSON. If the connection or ctx fails on the way, the
// job may have been stored all the same.
func Enqueue[A, R any](ctx context.Context, q *Queue, kind Kind[A, R], args A) (ID, error) {
	if _, err := kind.spec(); err != nil {
		return 0, fmt.Errorf("jobs: enqueue: %w", err)
	}
	encoded, err := encode(args)
	if err != nil {
		return 0, fmt.Errorf("jobs: enqueue %q: encode the arguments: %w", kind.Name, err)
	}
	id, err := q.store.enqueue(ctx, kind.Name, encoded)
	if err != nil {
		return 0, fmt.Errorf("jobs: enqueue %q: %w", kind.Name, err)
	}
	q.metrics.enqueued.WithLabelValues(kind.Name).Inc()
	if q.kinds[kind.Name] != nil {
		q.wake()
	}
	return id, nil
}

// Cancel ends a job for good. If it is running, on whatever node, its context
// is cancelled and its result refused. Cancelling twice is no error; a job that
// has succeeded or failed gives ErrFinished.
func (q *Queue) Cancel(ctx context.Context, id ID) error {
	ended, err := q.store.cancel(ctx, id)
	if err != nil {
		return fmt.Errorf("jobs: cancel job %d: %w", id, err)
	}
	q.report(ended)
	q.waiters.notify(id)
	for _, e := range ended {
		_ = q.manager.Tell(interrupt{e.attemptID, ErrCancelled}) // or else at the next tick
	}
	return nil
}

// Get returns a job, or ErrNotFound.
func (q *Queue) Get(ctx context.Context, id ID) (Job, error) {
	job, err := q.store.job(ctx, id)
	if err != nil {
		return Job{}, fmt.Errorf("jobs: get job %d: %w", id, err)
	}
	return job, nil
}

// Attempts returns a job's attempts, the first one first, or ErrNotFound.
func (q *Queue) Attempts(ctx context.Context, id ID) ([]Attempt, error) {
	attempts, err := q.store.attempts(ctx, id)
	if err == nil && len(attempts) == 0 {
		_, err = q.store.job(ctx, id)
	}
	if err != nil {
		return nil, fmt.Errorf("jobs: list the attempts of job %d: %w", id, err)
	}
	return attempts, nil
}

// Filter selects jobs for List. The zero Filter selects the first 100.
type Filter struct {
	Kind  string
	State State
	After ID  // the last ID of the previous page
	Limit int // default 100, at most 10,000
}

// List returns a page of jobs in the order of their IDs.
func (q *Queue) List(ctx context.Context, f Filter) ([]Job, error) {
	f.Limit = cmp.Or(f.Limit, 100)
	if f.Limit < 0 || f.Limit > maxListLimit {
		return nil, fmt.Errorf("jobs: Filter.Limit is %d: use 1 to %d, and page with Filter.After", f.Limit, maxListLimit)
	}
	if states := []State{Queued, Running, Succeeded, Failed, Cancelled}; f.State != "" && !slices.Contains(states, f.State) {
		return nil, fmt.Errorf("jobs: Filter.State is %q: a job's state is one of %v", f.State, states)
	}
	list, err := q.store.list(ctx, f)
	if err != nil {
		return nil, fmt.Errorf("jobs: list: %w", err)
	}
	return list, nil
}

// Prune deletes the jobs that finished at least age ago, with their attempts
// and results, and returns their number. Nothing else ever deletes a job.
func (q *Queue) Prune(ctx context.Context, age time.Duration) (int, error) {
	if age < 0 {
		return 0, fmt.Errorf("jobs: prune: the age is %v: use zero or more", age)
	}
	n, err := q.store.prune(ctx, age)
	if err != nil {
		return n, fmt.Errorf("jobs: prune: %w", err)
	}
	return n, nil
}
