package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/vigil/vigil/actor"
)

const serverRole = "server"

var sinkKind = actor.RegisterKind("bench.sink", func(struct{}) *sink { return newSink() })

// populate spawns actors to be watched.
type populate struct{ Count int }

func (m populate) Handle(c *actor.Context, _ *sink) ([]actor.PID, error) {
	pids := make([]actor.PID, m.Count)
	for i := range pids {
		ref, err := actor.Spawn(c.System(), newSink)
		if err != nil {
			return nil, err
		}
		pids[i] = ref.PID()
	}
	return pids, nil
}

type watcher struct {
	targets []actor.PID
	downs   int
	last    chan time.Time
}

func (w *watcher) Init(c *actor.Context) error {
	for _, pid := range w.targets {
		if err := c.Watch(pid); err != nil {
			return err
		}
	}
	return nil
}

func (w *watcher) OnDown(_ *actor.Context, down actor.Down) error {
	if !errors.Is(down.Reason, actor.ErrNodeLost) {
		return fmt.Errorf("%s ended, but not with its node: %w", down.Actor, down.Reason)
	}
	if w.downs++; w.downs == len(w.targets) {
		w.last <- time.Now()
	}
	return nil
}

// awaitDowns watches count actors on the server, and reports the last down notice.
func (n vigilNode) awaitDowns(count int) error {
	server, err := n.receiver(echoActor)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	targets, err := actor.Ask(ctx, server.ref, populate{count})
	if err != nil {
		return err
	}
	last := make(chan time.Time, 1)
	ref, err := actor.Spawn(n.sys, func() *watcher { return &watcher{targets: targets, last: last} })
	if err != nil {
		return err
	}
	// This ask follows the watches down the same lane.
	if err := expectBytes(server, 0); err != nil {
		return err
	}
	crashed := n.sys.Watch(context.Background(), ref)
	reportArmed("0")
	select {
	case at := <-last:
		reportNotice(at)
		return nil
	case down := <-crashed:
		return fmt.Errorf("the watcher ended: %w", down.Reason)
	}
}

// supervisor has one remote child, and passes on its PID at each start.
type supervisor struct{ starts chan actor.PID }

func (s *supervisor) Init(c *actor.Context) error {
	child, err := actor.SpawnOn(c.Context(), c, actor.OnRole(serverRole), sinkKind, struct{}{})
	if err == nil {
		s.starts <- child.PID()
	}
	return err
}

func (s *supervisor) OnChild(_ *actor.Context, event actor.ChildEvent) error {
	if event.Kind == actor.ChildRestarted {
		s.starts <- event.Actor
	}
	return nil
}

// awaitFailover reports a supervised child's first answer from its second node.
func (n vigilNode) awaitFailover() error {
	starts := make(chan actor.PID, 2)
	if _, err := actor.Spawn(n.sys, func() *supervisor { return &supervisor{starts} }); err != nil {
		return err
	}
	answering := func() (node string, err error) {
		child := vigilRef{actor.RefOf[*sink](<-starts)}
		_, err = child.asker(make([]byte, smallPayload))()
		return child.ref.Node(), err
	}
	first, err := answering()
	if err != nil {
		return err
	}
	reportArmed(strings.TrimPrefix(first, serverPrefix))
	second, err := answering()
	if err != nil {
		return err
	}
	if second == first {
		return fmt.Errorf("the child restarted on %s, and did not move", first)
	}
	reportNotice(time.Now())
	return nil
}
