package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/examples/internal/self"
)

// calm is how long the load runs before the fault, and after the recovery.
const calm = 500 * time.Millisecond

// runTrial takes node b away under load, and times the return of its workers.
func runTrial(ctx context.Context, sys *actor.ActorSystem, b *self.Process, freeze bool) error {
	layout, err := showLayout(ctx, sys)
	if err != nil {
		return err
	}
	fault, verb := syscall.SIGKILL, "Killing"
	if freeze {
		fault, verb = syscall.SIGSTOP, "Freezing"
	}
	var client load
	recovered := make(chan struct{})
	group, running := errgroup.WithContext(ctx)
	group.Go(func() error { return client.run(running, sys, recovered) })
	group.Go(func() error {
		defer close(recovered)
		time.Sleep(calm)
		fmt.Printf("\n%s node b while requests flow.\n", verb)
		struck := time.Now()
		if err := b.Signal(fault); err != nil {
			return err
		}
		var returns errgroup.Group
		for _, name := range layout["b"] {
			returns.Go(func() error { return awaitReturn(running, sys, name, struck) })
		}
		defer time.Sleep(calm)
		return returns.Wait()
	})
	if err := group.Wait(); err != nil {
		return err
	}
	if _, err := showLayout(ctx, sys); err != nil {
		return err
	}
	fmt.Printf("\nAll %d requests were answered. Retried: %d. Slowest: %v.\n", client.answered, client.retried, rounded(client.slowest))
	return nil
}

// showLayout prints and returns the workers of each node.
func showLayout(ctx context.Context, sys *actor.ActorSystem) (map[string][]string, error) {
	layout := map[string][]string{}
	for i := range poolSize {
		worker, err := actor.Lookup[*Worker](ctx, sys, workerName(i))
		if err != nil {
			return nil, err
		}
		layout[worker.Node()] = append(layout[worker.Node()], workerName(i))
	}
	fmt.Println("\nThe pool:")
	for _, node := range []string{"a", "b", "c"} {
		if len(layout[node]) > 0 {
			fmt.Printf("  %s: %s\n", node, strings.Join(layout[node], ", "))
		}
	}
	return layout, nil
}

// awaitReturn asks a worker by its name until it answers from another node.
func awaitReturn(ctx context.Context, sys *actor.ActorSystem, name string, struck time.Time) error {
	for {
		worker, err := actor.Lookup[*Worker](ctx, sys, name)
		if err == nil {
			_, err = actor.Ask(ctx, worker, Square{2})
		}
		if err == nil && worker.Node() != "b" {
			fmt.Printf("  %s answers again, from node %s, after %v\n", name, worker.Node(), rounded(time.Since(struck)))
			return nil
		}
		if err != nil && !errors.Is(err, actor.ErrNodeLost) {
			return fmt.Errorf("%s did not come back: %w", name, err)
		}
	}
}

type load struct {
	answered, retried int
	slowest           time.Duration
}

// run sends a request each millisecond, and checks each answer.
func (l *load) run(ctx context.Context, sys *actor.ActorSystem, stop <-chan struct{}) error {
	pace := time.NewTicker(time.Millisecond)
	defer pace.Stop()
	for n := 0; ; n++ {
		select {
		case <-stop:
			return nil
		case <-pace.C:
		}
		sent := time.Now()
		result, retries, err := square(ctx, sys, n)
		if err != nil {
			return fmt.Errorf("request %d: %w", n, err)
		}
		if result != n*n {
			return fmt.Errorf("request %d got the answer %d", n, result)
		}
		l.answered, l.retried, l.slowest = l.answered+1, l.retried+min(retries, 1), max(l.slowest, time.Since(sent))
	}
}

func rounded(d time.Duration) time.Duration { return d.Round(100 * time.Microsecond) }
