package idlewatcher_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/internal/bubble"
	"github.com/vigil/vigil/internal/testenv"
	"github.com/vigil/vigil/system/idlewatcher"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// rig is a system with a Manager, and a record of what its providers did.
type rig struct {
	testing.TB
	*idlewatcher.Manager
	sys  *actor.ActorSystem
	logs *observer.ObservedLogs

	mu    sync.Mutex
	calls []string
}

func newRig(tb testing.TB) *rig { return newRigOn(tb, actor.Config{}) }

func newRigOn(tb testing.TB, cfg actor.Config) *rig {
	tb.Helper()
	core, logs := observer.New(zap.DebugLevel)
	sys, err := actor.Start(context.Background(), cfg)
	must(tb, err)
	tb.Cleanup(func() { must(tb, sys.Shutdown(context.Background())) })
	m, err := idlewatcher.Start(sys, idlewatcher.Config{Logger: zap.New(core)})
	must(tb, err)
	return &rig{TB: tb, Manager: m, sys: sys, logs: logs}
}

// simulate runs a test in simulated time.
func simulate(t *testing.T, test func(*rig)) {
	bubble.Test(t, func(t *testing.T) { test(newRig(t)) })
}

// pass lets simulated time go by and everything settle.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func wantError(tb testing.TB, err, kind error, parts ...string) {
	tb.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) {
		tb.Fatalf("got %v, want an error of the kind %v", err, kind)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			tb.Fatalf("%q does not mention %q", err, part)
		}
	}
}

// box is a watched fake container.
type box struct {
	*idlewatcher.Watcher
	*fake
}

func (r *rig) fake(name string) *fake {
	return &fake{rig: r, name: name, events: make(chan struct{}, 1), cut: make(chan error, 1), failing: map[string]error{}}
}

func (r *rig) add(c idlewatcher.Container, prepare ...func(*fake)) box {
	r.Helper()
	f := r.fake(c.Name)
	for _, p := range prepare {
		p(f)
	}
	c.Provider = f
	w, err := r.Watch(c)
	must(r, err)
	return box{w, f}
}

// did checks the provider calls made since the last check.
func (r *rig) did(want ...string) {
	r.Helper()
	if got := r.drain(); !slices.Equal(got, want) {
		r.Fatalf("the providers did %q, want %q", got, want)
	}
}

func (r *rig) drain() (calls []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	calls, r.calls = r.calls, nil
	return calls
}

func (b box) status() idlewatcher.Status { return b.Watcher.Status() }

// is checks the state in simulated time.
func (b box) is(want idlewatcher.State) {
	b.rig.Helper()
	synctest.Wait()
	if got := b.status(); got.State != want {
		b.rig.Fatalf("%s is %s (%s), want %s", b.name, got.State, got.Error, want)
	}
}

// becomes waits for a state in real time.
func (b box) becomes(want idlewatcher.State) {
	b.rig.Helper()
	testenv.Eventually(b.rig, b.name+" to be "+string(want), func() bool { return b.status().State == want })
}

func (b box) holds(n int) {
	b.rig.Helper()
	testenv.Eventually(b.rig, strconv.Itoa(n)+" held requests", func() bool { return b.status().Held == n })
}

func (b box) wake() error { return b.Wake(context.Background()) }

func (b box) wakeAside() <-chan error {
	result := make(chan error, 1)
	go func() { result <- b.wake() }()
	return result
}

// fake is a provider whose container is a few fields.
type fake struct {
	rig    *rig
	name   string
	events chan struct{}
	cut    chan error

	// These are set before it is watched.
	startTakes, stopTakes time.Duration
	healthAtStart         idlewatcher.Health
	catchesSignals        bool
	onStart, onStop       func()

	mu      sync.Mutex
	seen    idlewatcher.Inspection
	runs    int
	failing map[string]error
}

func running(f *fake) { f.seen.Phase = idlewatcher.Running }

// checked gives a fake a health check, which the test decides.
func checked(f *fake) { f.healthAtStart = idlewatcher.HealthStarting }

func slow(d time.Duration) func(*fake) { return func(f *fake) { f.startTakes, f.stopTakes = d, d } }

var errPanic = errors.New("panic")

func (f *fake) change(edit func(*idlewatcher.Inspection)) {
	f.mu.Lock()
	edit(&f.seen)
	f.mu.Unlock()
	select {
	case f.events <- struct{}{}:
	default:
	}
}

func (f *fake) boot() {
	f.change(func(i *idlewatcher.Inspection) {
		f.runs++
		i.Phase, i.Health, i.Run = idlewatcher.Running, f.healthAtStart, strconv.Itoa(f.runs)
	})
}

func (f *fake) exit() {
	f.change(func(i *idlewatcher.Inspection) { i.Phase, i.Health = idlewatcher.Stopped, 0 })
}

func (f *fake) turn(h idlewatcher.Health) { f.change(func(i *idlewatcher.Inspection) { i.Health = h }) }

func (f *fake) fail(verb string, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.failing[verb] = err
}

func (f *fake) failure(verb string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if errors.Is(f.failing[verb], errPanic) {
		panic("a bug in the provider")
	}
	return f.failing[verb]
}

func (f *fake) do(ctx context.Context, verb, detail string, takes time.Duration, hook, effect func()) error {
	f.rig.mu.Lock()
	f.rig.calls = append(f.rig.calls, strings.TrimSpace(verb+" "+f.name+" "+detail))
	f.rig.mu.Unlock()
	if err := f.failure(verb); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(takes):
	}
	if hook != nil {
		hook()
	}
	effect()
	return nil
}

func (f *fake) Info() idlewatcher.ProviderInfo {
	return idlewatcher.ProviderInfo{Kind: "fake", ID: f.name}
}

func (f *fake) Start(ctx context.Context) error {
	return f.do(ctx, "start", "", f.startTakes, f.onStart, f.boot)
}

func (f *fake) Stop(ctx context.Context, signal string, timeout time.Duration) error {
	if signal != "" {
		signal += " " + timeout.String()
	}
	return f.do(ctx, "stop", signal, f.stopTakes, f.onStop, f.exit)
}

func (f *fake) Kill(ctx context.Context, signal string) error {
	if f.catchesSignals && signal != "SIGKILL" {
		return f.do(ctx, "kill", signal, 0, nil, func() {})
	}
	return f.do(ctx, "kill", signal, 0, f.onStop, f.exit)
}

func (f *fake) Pause(ctx context.Context) error {
	return f.do(ctx, "pause", "", 0, nil, func() { f.change(func(i *idlewatcher.Inspection) { i.Phase = idlewatcher.Paused }) })
}

func (f *fake) Unpause(ctx context.Context) error {
	return f.do(ctx, "unpause", "", 0, nil, func() { f.change(func(i *idlewatcher.Inspection) { i.Phase = idlewatcher.Running }) })
}

func (f *fake) Status(context.Context) (idlewatcher.Inspection, error) {
	err := f.failure("status")
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.seen, err
}

func (f *fake) Watch(ctx context.Context, changed func()) error {
	if err := f.failure("watch"); err != nil {
		return err
	}
	for {
		changed()
		select {
		case <-f.events:
		case err := <-f.cut:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// disconnect makes every call fail until reconnect.
func (f *fake) disconnect() {
	err := errors.New("socket closed")
	f.fail("status", err)
	f.fail("watch", err)
	f.cut <- err
}

func (f *fake) reconnect() {
	f.fail("status", nil)
	f.fail("watch", nil)
}
