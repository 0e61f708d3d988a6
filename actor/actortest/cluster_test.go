package actortest_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
	"github.com/vigil/vigil/heartbeat"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var abc = []string{"a", "b", "c"}

func expectPeers(t *testing.T, sys *actor.ActorSystem, want ...string) {
	t.Helper()
	var up []string
	for _, p := range sys.Peers() {
		if p.State == actor.PeerUp {
			up = append(up, p.Name)
		}
	}
	if !slices.Equal(up, want) {
		t.Fatalf("%s has the peers %v, want %v", sys.Name(), up, want)
	}
}

// reach returns a probe on one node, and its ref as another node holds it.
func reach(t *testing.T, c *actortest.Cluster, from, home string) (*actortest.Probe[int], actor.Ref[*actortest.Probe[int]]) {
	t.Helper()
	probe := actortest.NewProbe[int](t, c.Node(home), actor.Named("probe on "+home))
	ref, err := actor.Lookup[*actortest.Probe[int]](t.Context(), c.Node(from), "probe on "+home)
	if err != nil {
		t.Fatal(err)
	}
	return probe, ref
}

func deliver(t *testing.T, to actor.Ref[*actortest.Probe[int]], n int) {
	t.Helper()
	if err := to.Tell(actortest.Deliver[int]{Value: n}); err != nil {
		t.Fatal(err)
	}
}

func TestRunConnectsItsNodesAndShutsThemDown(t *testing.T) {
	var last actor.HealthCheck
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		expectPeers(t, c.Node("a"), "b", "c")
		expectPeers(t, c.Node("c"), "a", "b")
		b := c.Node("b")
		c.Freeze("b") // faults left in force must not hang the end
		c.Partition("c")
		t.Cleanup(func() { last = b.Health().System })
	})
	if last.Status != actor.Unhealthy {
		t.Fatalf("after Run, the node is %+v", last)
	}
}

func TestEachFaultLooksAsTheRealOneDoes(t *testing.T) {
	for name, test := range map[string]struct {
		fault       func(*actortest.Cluster)
		want        actor.NodeError
		least, most time.Duration
	}{
		"kill":      {func(c *actortest.Cluster) { c.Kill("b") }, failed(heartbeat.ConnectionRefused), 0, 50 * time.Millisecond},
		"freeze":    {func(c *actortest.Cluster) { c.Freeze("b") }, failed(heartbeat.MissedHeartbeats), 2 * time.Second, 3 * time.Second},
		"partition": {func(c *actortest.Cluster) { c.Partition("b") }, failed(heartbeat.MissedHeartbeats), 2 * time.Second, 3 * time.Second},
		"cut":       {func(c *actortest.Cluster) { c.Cut("b", "a") }, failed(heartbeat.MissedHeartbeats), 2 * time.Second, 3 * time.Second},
		"leave":     {func(c *actortest.Cluster) { c.Leave("b") }, actor.NodeError{Node: "b", Event: actor.NodeLeft}, 0, time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			actortest.Run(t, []string{"a", "b"}, func(t *testing.T, c *actortest.Cluster) {
				_, target := reach(t, c, "a", "b")
				watcher := actortest.NewProbe[int](t, c.Node("a"))
				watcher.Watch(target)
				synctest.Wait()
				began := time.Now()
				test.fault(c)
				down := watcher.NextDown()
				got, _ := errors.AsType[*actor.NodeError](down.Reason)
				if got == nil || *got != test.want || down.Actor != target.PID() {
					t.Fatalf("got %+v, want %v", down, &test.want)
				}
				if took := time.Since(began); took < test.least || took > test.most {
					t.Fatalf("it took %v, want %v to %v", took, test.least, test.most)
				}
				watcher.ExpectNothing(10 * time.Second)
			})
		})
	}
}

func failed(cause heartbeat.Cause) actor.NodeError {
	return actor.NodeError{Node: "b", Event: actor.NodeFailed, Cause: cause}
}

func TestPartitionKeepsEachSideWholeAndHeals(t *testing.T) {
	actortest.Run(t, []string{"a", "b", "c", "d"}, func(t *testing.T, c *actortest.Cluster) {
		c.Partition("a", "b")
		time.Sleep(20 * time.Second)
		expectPeers(t, c.Node("a"), "b")
		expectPeers(t, c.Node("d"), "c")
		c.Heal()
		c.Settle()
		expectPeers(t, c.Node("a"), "b", "c", "d")
	})
}

func TestCutHoldsBackOneDirection(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		onA, toA := reach(t, c, "b", "a")
		onB, toB := reach(t, c, "a", "b")
		c.Cut("a", "b")
		deliver(t, toB, 1)
		deliver(t, toA, 2)
		expectNext(t, onA, 2)
		onB.ExpectNothing(time.Second)
		c.Heal()
		expectNext(t, onB, 1)
	})
}

func TestFreezeHoldsHandlersUntilResume(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		probe := actortest.NewProbe[int](t, c.Node("b"))
		c.Freeze("b")
		deliver(t, probe.Ref(), 1)
		probe.ExpectNothing(time.Second)
		c.Resume("b")
		expectNext(t, probe, 1)
	})
}

func TestResetBreaksConnectionsAndLosesNothing(t *testing.T) {
	actortest.Run(t, []string{"a", "b"}, func(t *testing.T, c *actortest.Cluster) {
		probe, ref := reach(t, c, "a", "b")
		for n := range 3 {
			deliver(t, ref, n)
			c.Reset("b")
			expectNext(t, probe, n)
		}
		probe.ExpectNothing(5 * time.Second)
		if peer := c.Node("a").Peers()[0]; peer.Reconnects == 0 {
			t.Fatalf("no connection broke: %+v", peer)
		}
	})
}

func TestStartBootsAKilledNodeWithItsConfig(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		old := c.Node("b").Node()
		c.Kill("b")
		intercepted := 0
		b := c.Start(actor.Config{
			Name: "b", Cluster: &actor.ClusterConfig{Roles: []string{"worker"}},
			Interceptor: func(_ *actor.Context, _ any, handle func() error) error { intercepted++; return handle() },
		})
		c.Settle()
		if now := b.Node(); now.Boot == old.Boot || now.Addr != old.Addr {
			t.Fatalf("%+v follows %+v", now, old)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := c.Node("a").WaitForNodes(ctx, 1, actor.OnRole("worker")); err != nil {
			t.Fatal(err)
		}
		probe, ref := reach(t, c, "a", "b")
		deliver(t, ref, 1)
		if expectNext(t, probe, 1); intercepted != 1 {
			t.Fatalf("the interceptor ran %d times", intercepted)
		}
	})
}
