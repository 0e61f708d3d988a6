package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vigil/vigil/actor"
)

const (
	poolSize  = 6
	poolGroup = "pool"
)

// Worker squares numbers.
type Worker struct{}

// Init runs at each start, so a worker that has moved is back in the group.
func (*Worker) Init(c *actor.Context) error { return c.JoinGroup(poolGroup) }

// Square is the pool's one request.
type Square struct{ N int }

func (m Square) Handle(*actor.Context, *Worker) (int, error) { return m.N * m.N, nil }

var workerKind = actor.RegisterKind("failover.worker", func(struct{}) *Worker { return &Worker{} })

func register() error {
	return errors.Join(workerKind.Err(), actor.RegisterCall[Square]("failover.square"))
}

func workerName(i int) string { return fmt.Sprintf("worker-%d", i+1) }

// Pool supervises the workers. It has no failover code: a child whose node is lost
// starts again on another node with the role.
type Pool struct{}

func (*Pool) Init(c *actor.Context) error {
	for i := range poolSize {
		if _, err := actor.SpawnOn(c.Context(), c, actor.OnRole("worker"), workerKind, struct{}{}, actor.Named(workerName(i))); err != nil {
			return err
		}
	}
	return nil
}

// square tries the workers in turn. A call that failed may still have been handled,
// so retry only what is safe to repeat.
func square(ctx context.Context, sys *actor.ActorSystem, n int) (result, retries int, err error) {
	for ; ctx.Err() == nil; retries++ {
		workers := actor.Members[*Worker](sys, poolGroup)
		if len(workers) == 0 {
			return 0, retries, errors.New("the pool has no worker")
		}
		try, cancel := context.WithTimeout(ctx, 250*time.Millisecond)
		result, err = actor.Ask(try, workers[(n+retries)%len(workers)], Square{n})
		cancel()
		if !errors.Is(err, actor.ErrNodeLost) && !errors.Is(err, context.DeadlineExceeded) {
			return result, retries, err
		}
	}
	return 0, retries, ctx.Err()
}
