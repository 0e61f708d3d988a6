package actortest_test

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
)

func expectNext(t *testing.T, probe *actortest.Probe[int], want int) {
	t.Helper()
	if got := probe.Next(); got != want {
		t.Fatalf("the probe got %d, want %d", got, want)
	}
}

func TestProbeKeepsOrderPastItsBuffer(t *testing.T) {
	actortest.Run(t, []string{"a", "b"}, func(t *testing.T, c *actortest.Cluster) {
		probe, ref := reach(t, c, "a", "b")
		for n := range 10_000 {
			deliver(t, ref, n)
		}
		synctest.Wait()
		// The rest stay unread, which must not hold up the shutdown.
		for n := range 5000 {
			expectNext(t, probe, n)
		}
	})
}

func TestProbeTakesLocallyWhatCannotCrossNodes(t *testing.T) {
	actortest.Run(t, []string{"a", "b"}, func(t *testing.T, c *actortest.Cluster) {
		probe := actortest.NewProbe[error](t, c.Node("a"), actor.Named("errors"))
		msg := actortest.Deliver[error]{Value: actor.ErrKilled}
		if err := probe.Ref().Tell(msg); err != nil || !errors.Is(probe.Next(), actor.ErrKilled) {
			t.Fatalf("the value did not arrive: %v", err)
		}
		remote, err := actor.Lookup[*actortest.Probe[error]](t.Context(), c.Node("b"), "errors")
		if err == nil {
			err = remote.Tell(msg)
		}
		if !errors.Is(err, actor.ErrUnregistered) || !strings.Contains(err.Error(), "interface") {
			t.Fatalf("from another node: %v", err)
		}
	})
}

// victim is a test that can fail without failing the real one.
type victim struct {
	testing.TB
	failure string
}

func (v *victim) Fatalf(format string, args ...any) {
	v.failure = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestProbeFailsItsTest(t *testing.T) {
	type probe = *actortest.Probe[int]
	for want, mistake := range map[string]func(testing.TB, *actor.ActorSystem, probe){
		"got no int in 30s":        func(_ testing.TB, _ *actor.ActorSystem, p probe) { p.Next() },
		"got no actor.Down in 30s": func(_ testing.TB, _ *actor.ActorSystem, p probe) { p.NextDown() },
		"zero value":               func(_ testing.TB, _ *actor.ActorSystem, p probe) { p.Watch(actor.PID{}) },
		"the name is taken": func(t testing.TB, sys *actor.ActorSystem, _ probe) {
			actortest.NewProbe[int](t, sys, actor.Named("first"))
		},
		"expected nothing, and got 7": func(_ testing.TB, _ *actor.ActorSystem, p probe) {
			_ = p.Ref().Tell(actortest.Deliver[int]{Value: 7})
			p.ExpectNothing(time.Second)
		},
		"Reason:killed": func(t testing.TB, sys *actor.ActorSystem, p probe) {
			other := actortest.NewProbe[int](t, sys).Ref()
			p.Watch(other)
			other.Kill()
			p.ExpectNothing(time.Second)
		},
	} {
		t.Run(want, func(t *testing.T) {
			actortest.Run(t, []string{"a"}, func(t *testing.T, c *actortest.Cluster) {
				v, sys, done := &victim{TB: t}, c.Node("a"), make(chan struct{})
				go func() {
					defer close(done)
					mistake(v, sys, actortest.NewProbe[int](v, sys, actor.Named("first")))
				}()
				if <-done; !strings.Contains(v.failure, want) {
					t.Fatalf("the failure is %q", v.failure)
				}
			})
		})
	}
}
