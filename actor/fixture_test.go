package actor_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
	"github.com/vigil/vigil/internal/bubble"
)

func TestMain(m *testing.M) {
	// A probe of a peer that has gone runs to its timeout, whatever Shutdown does.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/hashicorp/memberlist.(*Memberlist).probeNode"))
}

var (
	bg      = context.Background()
	errBoom = errors.New("boom")
)

// puppet does what it is told, and writes what happens to it in a journal.
type puppet struct {
	name  string
	log   *journal
	total int
	init  func(*actor.Context) error
}

func (p *puppet) Init(c *actor.Context) error {
	p.log.add("%s init", p.name)
	if p.init != nil {
		return p.init(c)
	}
	return nil
}

func (p *puppet) Terminate(_ *actor.Context, reason error) { p.log.add("%s terminate", p.name) }

func (p *puppet) OnChild(_ *actor.Context, e actor.ChildEvent) error {
	p.log.child(e)
	return nil
}

type journal struct {
	mu       sync.Mutex
	lines    []string
	children []actor.ChildEvent
}

func (j *journal) add(format string, args ...any) {
	if j != nil {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.lines = append(j.lines, fmt.Sprintf(format, args...))
	}
}

func (j *journal) child(e actor.ChildEvent) {
	if j != nil {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.children = append(j.children, e)
	}
}

func (j *journal) take() (lines []string) {
	synctest.Wait()
	j.mu.Lock()
	defer j.mu.Unlock()
	lines, j.lines = j.lines, nil
	return lines
}

func (j *journal) childEvents() (events []actor.ChildEvent) {
	synctest.Wait()
	j.mu.Lock()
	defer j.mu.Unlock()
	events, j.children = j.children, nil
	return events
}

// expect checks the lines since the last check.
func (j *journal) expect(t *testing.T, want ...string) {
	t.Helper()
	if got := j.take(); !slices.Equal(got, want) {
		t.Fatalf("journal:\n got %q\nwant %q", got, want)
	}
}

// Local messages.
type (
	do  func(*actor.Context, *puppet) error
	try func(*actor.Context, *puppet) (int, error)
)

func (f do) Handle(c *actor.Context, p *puppet) error         { return f(c, p) }
func (f try) Handle(c *actor.Context, p *puppet) (int, error) { return f(c, p) }

// Messages that cross nodes.
type (
	add      struct{ N int }
	bump     struct{ Pad []byte }
	note     struct{ Text string }
	crash    struct{}
	refuse   struct{}
	sleep    struct{ For time.Duration }
	identify struct{}
	identity struct {
		Self       actor.Ref[*puppet]
		Generation uint64
		Left       time.Duration
		Trace      string
	}
)

func (m add) Handle(_ *actor.Context, p *puppet) (int, error) { p.total += m.N; return p.total, nil }
func (bump) Handle(_ *actor.Context, p *puppet) error         { p.total++; return nil }
func (m note) Handle(_ *actor.Context, p *puppet) error       { p.log.add("%s", m.Text); return nil }
func (crash) Handle(*actor.Context, *puppet) error            { return errBoom }

func (refuse) Handle(*actor.Context, *puppet) (int, error) {
	return 0, fmt.Errorf("no: %w", errBoom)
}

func (m sleep) Handle(c *actor.Context, _ *puppet) (int, error) {
	select {
	case <-time.After(m.For):
	case <-c.System().Stopping():
	}
	return 0, nil
}

func (identify) Handle(c *actor.Context, _ *puppet) (identity, error) {
	deadline, _ := c.Context().Deadline()
	return identity{actor.Self[*puppet](c), c.Generation(), time.Until(deadline), actor.TraceFrom(c.Context())}, nil
}

type puppetParams struct {
	Name     string
	FailInit bool
	SlowInit time.Duration
}

// kindLog is the journal of puppets that are spawned by kind.
var kindLog = new(journal)

var puppetKind = actor.RegisterKind("puppet", func(p puppetParams) *puppet {
	return &puppet{name: p.Name, log: kindLog, init: func(*actor.Context) error {
		if time.Sleep(p.SlowInit); p.FailInit {
			return errBoom
		}
		return nil
	}}
})

func init() {
	if err := errors.Join(
		actor.RegisterCall[add]("add"), actor.RegisterCast[bump]("bump"), actor.RegisterCast[note]("note"),
		actor.RegisterCast[crash]("crash"), actor.RegisterCall[refuse]("refuse"), actor.RegisterCall[sleep]("sleep"),
		actor.RegisterCall[identify]("identify"), actor.RegisterError("boom", errBoom), puppetKind.Err(),
	); err != nil {
		panic(err)
	}
}

// local runs a test on one system, in simulated time.
func local(t *testing.T, test func(*testing.T, *actor.ActorSystem, *journal)) {
	t.Helper()
	bubble.Test(t, func(t *testing.T) {
		sys := must(actor.Start(bg, actor.Config{}))(t)
		defer func() {
			ctx, cancel := context.WithTimeout(bg, time.Minute)
			defer cancel()
			if err := sys.Shutdown(ctx); err != nil {
				t.Error(err)
			}
		}()
		test(t, sys, new(journal))
	})
}

// both runs a test twice: with the actors on the sender's node, and on another.
func both(t *testing.T, test func(t *testing.T, from, home *actor.ActorSystem, log *journal)) {
	t.Helper()
	for _, home := range []string{"local", "remote"} {
		t.Run(home, func(t *testing.T) {
			actortest.Run(t, []string{"local", "remote"}, func(t *testing.T, c *actortest.Cluster) {
				test(t, c.Node("local"), c.Node(home), new(journal))
			})
		})
	}
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		ok(t, err)
		return value
	}
}

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func is(t testing.TB, err error, targets ...error) {
	t.Helper()
	for _, target := range targets {
		if !errors.Is(err, target) {
			t.Fatalf("got the error %v, want %v", err, target)
		}
	}
}

func errOf[T any](_ T, err error) error { return err }

func spawn(t testing.TB, parent actor.Parent, name string, log *journal, opts ...actor.Option) actor.Ref[*puppet] {
	t.Helper()
	return must(actor.Spawn(parent, func() *puppet { return &puppet{name: name, log: log} }, opts...))(t)
}

// spawnFor spawns a puppet on home, and returns it as from sees it.
func spawnFor(t testing.TB, from, home *actor.ActorSystem, name string, log *journal, opts ...actor.Option) actor.Ref[*puppet] {
	t.Helper()
	spawn(t, home, name, log, append(opts, actor.Named(name))...)
	return must(actor.Lookup[*puppet](bg, from, name))(t)
}

// inside runs f in a local actor, and waits for it.
func inside(t testing.TB, ref actor.Ref[*puppet], f func(*actor.Context)) {
	t.Helper()
	ctx, cancel := context.WithTimeout(bg, time.Minute)
	defer cancel()
	must(actor.Ask(ctx, ref, try(func(c *actor.Context, _ *puppet) (int, error) { f(c); return 0, nil })))(t)
}

// hold blocks a local actor until the function that it returns is called.
func hold(t testing.TB, ref actor.Ref[*puppet]) (release func()) {
	t.Helper()
	held, gate := make(chan struct{}), make(chan struct{})
	ok(t, ref.Tell(do(func(*actor.Context, *puppet) error { close(held); <-gate; return nil })))
	<-held
	return sync.OnceFunc(func() { close(gate) })
}

func find(t testing.TB, sys *actor.ActorSystem, name string) actor.Ref[*puppet] {
	t.Helper()
	return must(actor.Lookup[*puppet](bg, sys, name))(t)
}
