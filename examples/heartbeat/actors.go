//go:build cgo

package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vigil/vigil/actor"
)

// Worker runs on nodes b and c.
type Worker struct{ name string }

func (w *Worker) Terminate(_ *actor.Context, reason error) {
	report(w.name+" stopped", "%v", reason)
}

// Where is a call that asks a worker for its node.
type Where struct{}

func (Where) Handle(c *actor.Context, _ *Worker) (string, error) { return c.System().Name(), nil }

// Hold is a call that a worker never answers.
type Hold struct{}

func (m Hold) Handle(c *actor.Context, _ *Worker) (struct{}, error) {
	actor.Defer(c, m)
	return struct{}{}, nil
}

var workerKind = actor.RegisterKind("demo.worker", func(name string) *Worker { return &Worker{name} })

func registerMessages() error {
	return errors.Join(workerKind.Err(), actor.RegisterCall[Where]("demo.where"), actor.RegisterCall[Hold]("demo.hold"))
}

// Owner runs on node a, and depends on node b in every way that an actor can.
type Owner struct{}

func (*Owner) Init(c *actor.Context) error {
	store, err := actor.SpawnOn(c.Context(), c.System(), actor.OnNode("b"), workerKind, "store", actor.Named("store"))
	if err != nil {
		return err
	}
	if err := c.Watch(store); err != nil {
		return err
	}
	c.Link(store)
	actor.Async(c, func(ctx context.Context) actor.Cast[*Owner] {
		ctx, cancel := context.WithTimeout(ctx, 24*time.Hour)
		defer cancel()
		if _, err := actor.Ask(ctx, store, Hold{}); errors.Is(err, actor.ErrNodeLost) {
			report("ask", "fails at once with ErrNodeLost")
		}
		return nil
	})
	child, err := actor.SpawnOn(c.Context(), c, actor.OnRole("worker"), workerKind, "child", actor.Named("child"))
	if err == nil && child.Node() != "b" {
		err = fmt.Errorf("the child started on %s, not on b", child.Node())
	}
	return err
}

func (*Owner) OnDown(c *actor.Context, down actor.Down) error {
	report("watch", "down: %v", down.Reason)
	if _, err := actor.Find[*Worker](c.System(), "store"); errors.Is(err, actor.ErrNotFound) {
		report("name", `"store" is gone`)
	}
	return nil
}

func (*Owner) OnExit(_ *actor.Context, exit actor.Exit) error {
	report("link", "exit: %v", exit.Reason)
	return nil
}

func (*Owner) OnChild(c *actor.Context, e actor.ChildEvent) error {
	if e.Kind != actor.ChildRestarted {
		report("child down", "%v", e.Reason)
		return nil
	}
	child, err := actor.Lookup[*Worker](c.Context(), c.System(), "child")
	if err != nil {
		return err
	}
	node, err := actor.Ask(c.Context(), child, Where{})
	if err == nil {
		report("child", "restarted on %s, and answers there under its name", node)
	}
	return err
}
