package actor_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
	"github.com/vigil/vigil/heartbeat"
	"github.com/vigil/vigil/supervision"
)

var abc = []string{"a", "b", "c"}

// closing returns a node's events other than joins, as "node kind cause".
func closing(sys *actor.ActorSystem) *journal {
	j := new(journal)
	for _, e := range sys.RecentEvents() {
		if e.Kind != actor.NodeJoined {
			j.add("%s %s %s", e.Node, e.Kind, e.Cause)
		}
	}
	return j
}

func spawnOn(t testing.TB, parent actor.Ref[*puppet], where actor.Placement, name string, opts ...actor.Option) (ref actor.Ref[*puppet]) {
	t.Helper()
	var err error
	inside(t, parent, func(c *actor.Context) {
		ref, err = actor.SpawnOn(bg, c, where, puppetKind, puppetParams{Name: name}, append(opts, actor.Named(name))...)
	})
	ok(t, err)
	return ref
}

func TestLostNodeIsCleanedUp(t *testing.T) {
	for _, tc := range []struct {
		name   string
		fault  func(*actortest.Cluster, string)
		want   actor.NodeError
		within time.Duration
	}{
		{"kill", (*actortest.Cluster).Kill, actor.NodeError{Node: "b", Event: actor.NodeFailed, Cause: heartbeat.ConnectionRefused}, 5 * time.Millisecond},
		{"freeze", (*actortest.Cluster).Freeze, actor.NodeError{Node: "b", Event: actor.NodeFailed, Cause: heartbeat.MissedHeartbeats}, 3 * time.Second},
		{"leave", (*actortest.Cluster).Leave, actor.NodeError{Node: "b", Event: actor.NodeLeft}, time.Second},
	} {
		t.Run(tc.name, func(t *testing.T) {
			actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
				a, b, log := c.Node("a"), c.Node("b"), new(journal)
				target := spawnFor(t, a, b, "target", nil)
				inside(t, find(t, b, "target"), func(c *actor.Context) { ok(t, c.JoinGroup("group")) })
				watcher := actortest.NewProbe[int](t, a)
				watcher.Watch(target)
				linked := a.Watch(bg, spawn(t, a, "linked", nil, actor.LinkTo(target)))
				spawnOn(t, spawn(t, a, "parent", log), actor.OnNode("b"), "child", actor.Restart(supervision.Temporary))
				orphan := a.Watch(bg, spawnOn(t, spawn(t, b, "far parent", nil), actor.OnNode("a"), "orphan"))
				asked := make(chan error, 1)
				go func() {
					ctx, cancel := context.WithTimeout(bg, time.Hour)
					defer cancel()
					asked <- errOf(actor.Ask(ctx, target, neverAnswer{}))
				}()
				synctest.Wait()
				equal(t, len(actor.Members[*puppet](a, "group")), 1)

				start := time.Now()
				tc.fault(c, "b")
				reasons := []error{watcher.NextDown().Reason, (<-linked).Reason, (<-orphan).Reason, <-asked}
				if took := time.Since(start); took > tc.within {
					t.Errorf("the cleanup took %v", took)
				}
				events := log.childEvents()
				equal(t, len(events), 1)
				equal(t, events[0].Kind, actor.ChildGone)
				for _, reason := range append(reasons, events[0].Reason) {
					is(t, reason, actor.ErrNodeLost)
					got, _ := errors.AsType[*actor.NodeError](reason)
					equal(t, *got, tc.want)
				}
				for _, name := range []string{"target", "child", "orphan"} {
					is(t, errOf(actor.Find[*puppet](a, name)), actor.ErrNotFound)
				}
				equal(t, len(actor.Members[*puppet](a, "group")), 0)
				watcher.ExpectNothing(time.Minute)
				is(t, target.Tell(bump{}), actor.ErrNodeLost)
				for _, survivor := range []string{"a", "c"} {
					closing(c.Node(survivor)).expect(t, "b "+string(tc.want.Event)+" "+string(tc.want.Cause))
				}
			})
		})
	}
}

type neverAnswer struct{}

func (m neverAnswer) Handle(c *actor.Context, _ *puppet) (int, error) {
	actor.Defer(c, m)
	return 0, nil
}

func init() { _ = actor.RegisterCall[neverAnswer]("never-answer") }

func TestShortFreezeIsNoEvent(t *testing.T) {
	for offset := time.Duration(0); offset < time.Second; offset += 170 * time.Millisecond {
		actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
			time.Sleep(2*time.Second + offset)
			c.Freeze("b")
			time.Sleep(1990 * time.Millisecond)
			c.Resume("b")
			time.Sleep(time.Minute)
			for _, name := range abc {
				closing(c.Node(name)).expect(t)
			}
		})
	}
}

func TestResumedNodeBlamesNobody(t *testing.T) {
	for _, frozen := range []time.Duration{4 * time.Second, 10 * time.Second, 5 * time.Minute} {
		actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
			ref := spawnFor(t, c.Node("a"), c.Node("b"), "p", nil)
			c.Freeze("b")
			time.Sleep(frozen)
			c.Resume("b")
			c.Settle()
			equal(t, must(actor.Ask(bg, ref, add{1}))(t), 1)
			equal(t, find(t, c.Node("a"), "p"), ref)
			time.Sleep(time.Minute)
			closing(c.Node("a")).expect(t, "b node_failed missed_heartbeats")
			counts := c.Node("b").Stats().Events
			equal(t, counts[actor.EventClass{Kind: actor.AssociationLost}], 2)
			equal(t, len(closing(c.Node("b")).take()), 2)
		})
	}
}

func TestCutBetweenTwoIsTheirsAlone(t *testing.T) {
	for _, oneWay := range []bool{false, true} {
		actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
			if c.Cut("a", "b"); !oneWay {
				c.Cut("b", "a")
			}
			time.Sleep(time.Minute)
			c.Heal()
			c.Settle()
			equal(t, len(closing(c.Node("a")).take()), 1)
			equal(t, len(closing(c.Node("b")).take()), 1)
			closing(c.Node("c")).expect(t)
		})
	}
}

func TestVerdictCarriesEvidence(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		events := c.Node("a").SubscribeEvents()
		equal(t, (<-events.C).Kind, actor.NodeJoined)
		equal(t, (<-events.C).Kind, actor.NodeJoined)
		time.Sleep(5 * time.Second)
		c.Freeze("b")
		e := <-events.C
		equal(t, e.Kind, actor.NodeFailed)
		equal(t, e.Missed, 3)
		equal(t, e.Time.Sub(e.LastPong), 3*time.Second)
		equal(t, e.Boot, c.Node("b").BootID())
	})
}

func TestRestartedNodeIsANewOne(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		old := spawnFor(t, c.Node("a"), c.Node("b"), "p", nil)
		c.Partition("b") // so that nobody sees its port closed
		c.Kill("b")
		c.Start(actor.Config{Name: "b"})
		c.Heal()
		c.Settle()
		equal(t, len(closing(c.Node("a")).take()), 1)
		fresh := spawnFor(t, c.Node("a"), c.Node("b"), "p", nil)
		is(t, errOf(actor.Ask(bg, old, add{1})), actor.ErrNodeLost)
		equal(t, must(actor.Ask(bg, fresh, add{1}))(t), 1)
	})
}

func TestDisabledHeartbeatReliesOnGossip(t *testing.T) {
	actortest.Run(t, []string{"b", "c"}, func(t *testing.T, c *actortest.Cluster) {
		a := c.Start(actor.Config{Name: "a", Heartbeat: actor.HeartbeatConfig{Disabled: true}})
		c.Settle()
		time.Sleep(time.Minute)
		closing(c.Node("b")).expect(t) // a answers pings
		equal(t, a.Peers()[0].Heartbeat.RTTs.Count, 0)
		c.Freeze("b")
		time.Sleep(time.Minute)
		closing(a).expect(t, "b node_failed gossip")
		closing(c.Node("c")).expect(t, "b node_failed missed_heartbeats")
	})
}

func TestUnconfirmedMailIsCounted(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		a := c.Node("a")
		ref, letters := spawnFor(t, a, c.Node("b"), "p", nil), a.SubscribeDeadLetters()
		ok(t, ref.Tell(bump{}))
		time.Sleep(time.Second)
		c.Freeze("b")
		for range 5 {
			ok(t, ref.Tell(bump{}))
		}
		letter := <-letters.C
		equal(t, letter.Count, 5)
		equal(t, letter.To.Node(), "b")
		is(t, letter.Reason, actor.ErrNodeLost)
	})
}

func TestSlowSubscriberStallsNothing(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		a := c.Node("a")
		unread, letters := a.SubscribeEvents(), a.SubscribeDeadLetters()
		dead := spawn(t, a, "p", nil)
		ok(t, dead.Stop(bg))
		for range 2000 {
			is(t, dead.Tell(bump{}), actor.ErrDead)
		}
		equal(t, letters.Dropped(), 2000-1024)

		listed := make(chan int, 1)
		go func() {
			for e := range a.SubscribeEvents().C {
				if e.Kind == actor.NodeFailed {
					listed <- len(a.Peers())
					<-a.Stopping()
				}
			}
		}()
		c.Freeze("b")
		equal(t, <-listed, 2)
		c.Resume("b")
		c.Settle()
		c.Leave("a")
		count := 0
		for range unread.C {
			count++
		}
		equal(t, count, 4)
	})
}

func TestChurnDoesNotHideAFailure(t *testing.T) {
	actortest.Run(t, []string{"a", "b"}, func(t *testing.T, c *actortest.Cluster) {
		c.Kill("b")
		for range 130 {
			c.Start(actor.Config{Name: "visitor"})
			c.Leave("visitor")
		}
		events := c.Node("a").RecentEvents()
		equal(t, len(events), 256)
		equal(t, events[0].Kind, actor.NodeFailed)
	})
}

func TestHealth(t *testing.T) {
	actortest.Run(t, nil, func(t *testing.T, c *actortest.Cluster) {
		a := c.Start(actor.Config{Name: "a", Cluster: &actor.ClusterConfig{MinNodes: 2}})
		equal(t, a.Health().Ready, false)
		equal(t, a.Health().Cluster, actor.HealthCheck{Status: actor.Degraded, Reason: "1 of the 2 nodes needed are up"})
		waited := make(chan error, 1)
		go func() { waited <- a.WaitForNodes(bg, 1, actor.OnRole("gpu")) }()
		c.Start(actor.Config{Name: "b"})
		c.Settle()
		equal(t, len(waited), 0)
		c.Start(actor.Config{Name: "c", Cluster: &actor.ClusterConfig{Roles: []string{"gpu"}}})
		ok(t, <-waited)
		c.Settle()
		equal(t, a.Health().Status, actor.Healthy)
		equal(t, a.Health().Ready, true)

		c.Cut("a", "b") // gossip still reaches b through c
		c.Cut("b", "a")
		for a.Health().Heartbeat.Status == actor.Healthy {
			time.Sleep(100 * time.Millisecond)
		}
		contains(t, errors.New(a.Health().Heartbeat.Reason), "b (1 missed)")
		time.Sleep(time.Minute)
		equal(t, a.Health().Transport.Status, actor.Degraded)
		contains(t, errors.New(a.Health().Transport.Reason), "known to gossip but unreachable: b")
		equal(t, must(c.Node("c").PeersOf(bg, "a"))(t)[0].State, actor.PeerUnreachable)

		c.Leave("a")
		equal(t, a.Health().Status, actor.Unhealthy)
		equal(t, a.Health().Ready, false)
	})
}
