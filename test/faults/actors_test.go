package faults

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/supervision"
)

// The actors of the node process.

// subject is what the others depend on.
type subject struct {
	name string
	tally
}

type tally struct {
	Node                 string
	Received, OutOfOrder int
}

var subjectKind = actor.RegisterKind("subject", func(name string) *subject { return &subject{name: name} })

func (s *subject) Terminate(_ *actor.Context, reason error) { note("ended %s: %v", s.name, reason) }

type (
	numbered struct {
		N    int
		Text string
		Pad  []byte
	}
	count struct{}
	hang  struct{}
)

func (m numbered) Handle(_ *actor.Context, s *subject) error {
	if m.N != 0 && m.N != s.Received {
		s.OutOfOrder++
	}
	s.Received++
	return nil
}

func (count) Handle(c *actor.Context, s *subject) (tally, error) {
	s.Node = c.System().Name()
	return s.tally, nil
}

func (m hang) Handle(c *actor.Context, s *subject) (struct{}, error) {
	if actor.Defer(c, m); s.Received == 0 {
		s.Received++
		note("hanging %s", s.name)
	}
	return struct{}{}, nil
}

func init() {
	if err := errors.Join(actor.RegisterCast[numbered]("numbered"), actor.RegisterCall[count]("count"), actor.RegisterCall[hang]("hang")); err != nil {
		panic(err)
	}
}

// dependent watches or links to a subject.
type dependent struct {
	cmd    command
	target actor.Ref[*subject]
}

func (d *dependent) Init(c *actor.Context) error {
	if d.cmd.Op == "link" {
		c.Link(d.target)
		return nil
	}
	return c.Watch(d.target)
}

func (d *dependent) OnDown(_ *actor.Context, down actor.Down) error {
	note("down %s: %v", d.cmd.Name, down.Reason)
	return nil
}

func (d *dependent) Terminate(_ *actor.Context, reason error) {
	if errors.Is(reason, actor.ErrLinked) {
		note("link %s: %v", d.cmd.Name, nodeError(reason))
	}
}

func nodeError(err error) error {
	if lost, ok := errors.AsType[*actor.NodeError](err); ok {
		return lost
	}
	return err
}

type parent struct{ init func(*actor.Context) error }

func (p *parent) Init(c *actor.Context) error { return p.init(c) }

func (*parent) OnChild(_ *actor.Context, e actor.ChildEvent) error {
	if e.Kind == actor.ChildRestarted {
		note("child %s: on %s", e.Name, e.Actor.Node())
	} else {
		note("child %s: %v", e.Name, e.Reason)
	}
	return nil
}

func spawnParent(ctx context.Context, sys *actor.ActorSystem, cmd command) error {
	where, restart := actor.OnNode(cmd.Node), supervision.Temporary
	if cmd.Op == "movable child" {
		where, restart = actor.OnRole("worker"), supervision.Permanent
	}
	_, err := actor.Spawn(sys, func() *parent {
		return &parent{func(c *actor.Context) error {
			_, err := actor.SpawnOn(ctx, c, where, subjectKind, cmd.Name, actor.Named(cmd.Name), actor.Restart(restart))
			return err
		}}
	})
	return err
}

type spinner struct {
	until time.Time
	done  chan struct{}
}

type start struct{}

func (start) Handle(_ *actor.Context, s *spinner) error {
	for time.Now().Before(s.until) {
	}
	s.done <- struct{}{}
	return nil
}

// spin keeps Count handlers in busy loops on two threads.
func spin(sys *actor.ActorSystem, cmd command) error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	until, done := time.Now().Add(cmd.For), make(chan struct{}, cmd.Count)
	var refs []actor.Ref[*spinner]
	for range cmd.Count {
		ref, err := actor.Spawn(sys, func() *spinner { return &spinner{until, done} })
		if err != nil {
			return err
		}
		refs = append(refs, ref)
	}
	for _, ref := range refs {
		if err := ref.Tell(start{}); err != nil {
			return err
		}
	}
	for range refs {
		<-done
	}
	return nil
}

func measure(sys *actor.ActorSystem, collect bool) usage {
	if collect {
		runtime.GC()
		runtime.GC() // empties the pools
	}
	var mem runtime.MemStats
	runtime.ReadMemStats(&mem)
	var self syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &self)
	descriptors, _ := os.ReadDir("/dev/fd")
	var size, resident int
	if statm, err := os.ReadFile("/proc/self/statm"); err == nil {
		_, _ = fmt.Sscan(string(statm), &size, &resident)
	}
	return usage{
		Goroutines: runtime.NumGoroutine(), Descriptors: len(descriptors), Heap: int(mem.HeapAlloc), Resident: resident * os.Getpagesize(),
		CPU: time.Duration(self.Utime.Nano() + self.Stime.Nano()), Stats: sys.Stats(), Peers: sys.Peers(), Health: sys.Health(),
	}
}
