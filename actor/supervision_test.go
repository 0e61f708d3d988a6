package actor_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
	"github.com/vigil/vigil/internal/bubble"
	"github.com/vigil/vigil/supervision"
)

func child(t testing.TB, parent actor.Ref[*puppet], name string, log *journal, opts ...actor.Option) (ref actor.Ref[*puppet]) {
	t.Helper()
	inside(t, parent, func(c *actor.Context) { ref = spawn(t, c, name, log, opts...) })
	return ref
}

var quit = do(func(c *actor.Context, _ *puppet) error { c.Stop(); return nil })

// The middle child is on another node, and must behave as its siblings do.
func TestStrategiesMixLocalAndRemote(t *testing.T) {
	for strategy, want := range map[supervision.Strategy][]string{
		supervision.OneForOne:  {"y terminate", "y init"},
		supervision.RestForOne: {"y terminate", "z terminate", "y init", "z init"},
		supervision.OneForAll:  {"y terminate", "z terminate", "x terminate", "x init", "y init", "z init"},
	} {
		actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
			parent := spawn(t, c.Node("a"), "parent", kindLog, actor.ChildPolicy(supervision.Policy{Strategy: strategy}))
			spawnOn(t, parent, actor.OnNode("c"), "x")
			y := spawnOn(t, parent, actor.OnNode("b"), "y")
			child(t, parent, "z", kindLog)
			kindLog.take()

			ok(t, y.Tell(crash{}))
			kindLog.expect(t, want...)
			ok(t, parent.Stop(bg))
			kindLog.expect(t, "z terminate", "y terminate", "x terminate", "parent terminate")
		})
	}
}

func TestRestartInPlace(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, log *journal) {
		ref := child(t, spawn(t, sys, "parent", nil), "p", log, actor.Named("p"))
		watcher := actortest.NewProbe[int](t, sys)
		watcher.Watch(ref)
		before := must(actor.Ask(bg, ref, identify{}))(t).Generation
		inside(t, ref, func(c *actor.Context) { actor.Every(c, time.Second, note{"tick"}) })
		must(actor.Ask(bg, ref, add{10}))(t)

		release := hold(t, ref)
		ok(t, ref.Tell(crash{}))
		ok(t, ref.Tell(note{"queued"}))
		release()
		equal(t, must(actor.Ask(bg, ref, add{1}))(t), 1)
		watcher.ExpectNothing(time.Minute)
		log.expect(t, "p init", "p terminate", "p init", "queued")
		equal(t, find(t, sys, "p"), ref)
		equal(t, must(actor.Ask(bg, ref, identify{}))(t).Generation > before, true)

		ok(t, ref.Stop(bg))
		equal(t, watcher.NextDown(), actor.Down{Actor: ref.PID()})
	})
}

func TestBusyParentDelaysNoRestart(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, _ *journal) {
		inside(t, spawn(t, sys, "parent", nil), func(c *actor.Context) {
			ref := spawn(t, c, "p", nil)
			ok(t, ref.Tell(crash{}))
			equal(t, must(actor.Ask(bg, ref, add{1}))(t), 1)
		})
	})
}

func TestRestartKinds(t *testing.T) {
	for _, tc := range []struct {
		restart               supervision.Restart
		afterQuit, afterCrash bool
	}{{supervision.Permanent, true, true}, {supervision.Transient, false, true}, {supervision.Temporary, false, false}} {
		local(t, func(t *testing.T, sys *actor.ActorSystem, _ *journal) {
			parent, option := spawn(t, sys, "parent", nil), actor.Restart(tc.restart)
			for msg, want := range map[actor.Cast[*puppet]]bool{&quit: tc.afterQuit, crash{}: tc.afterCrash} {
				for _, ref := range []actor.Ref[*puppet]{child(t, parent, "p", nil, option), spawn(t, sys, "top", nil, option)} {
					ok(t, ref.Tell(msg))
					equal(t, errOf(actor.Ask(bg, ref, add{})) == nil, want)
				}
			}
		})
	}
}

func TestCrashLoopEscalatesOnce(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, log *journal) {
		parent := spawn(t, sys, "parent", log)
		child(t, parent, "x", log)
		y := child(t, parent, "y", log)
		child(t, parent, "z", log)
		downs := sys.Watch(bg, parent)
		log.take()
		release := hold(t, y)
		for range 10 {
			ok(t, y.Tell(crash{}))
		}
		release()
		is(t, (<-downs).Reason, actor.ErrEscalated, errBoom)
		log.expect(t, "y terminate", "y init", "y terminate", "y init", "y terminate", "y init", "y terminate",
			"z terminate", "x terminate", "parent terminate")
		equal(t, sys.Stats().Restarts, 3)
		equal(t, sys.Stats().DeadLetters, 10)
		equal(t, sys.Stats().Actors, 0)
	})
}

func TestEscalationRestartsTheSubtree(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, log *journal) {
		must(actor.Spawn(sys, func() *puppet {
			return &puppet{name: "parent", log: log, init: func(c *actor.Context) error {
				spawn(t, c, "p", nil, actor.Named("p"))
				return nil
			}}
		}, actor.RestartPolicy(supervision.Policy{}), actor.ChildPolicy(supervision.Policy{MaxRestarts: 1})))(t)
		first := find(t, sys, "p")
		ok(t, first.Tell(crash{}))
		ok(t, first.Tell(crash{}))
		log.expect(t, "parent init", "parent terminate", "parent init")
		equal(t, find(t, sys, "p") != first, true)
	})
}

func TestTopLevelPolicyBacksOffThenGivesUp(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, _ *journal) {
		ref := spawn(t, sys, "p", nil, actor.RestartPolicy(supervision.Policy{
			MaxRestarts: 2, Within: time.Minute, Backoff: supervision.Backoff{Min: time.Second, NoJitter: true},
		}))
		downs, start := sys.Watch(bg, ref), time.Now()
		for range 3 {
			ok(t, ref.Tell(crash{}))
		}
		is(t, (<-downs).Reason, actor.ErrEscalated, errBoom)
		equal(t, time.Since(start), 3*time.Second)
	})
}

func TestStopChild(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, log *journal) {
		parent := spawn(t, sys, "parent", log)
		x, y := child(t, parent, "x", nil), child(t, parent, "y", nil, actor.StopTimeout(time.Second))
		ok(t, y.Tell(do(func(c *actor.Context, _ *puppet) error { <-c.Context().Done(); return nil })))
		downs, start := sys.Watch(bg, y), time.Now()
		inside(t, parent, func(c *actor.Context) {
			equal(t, len(c.Children()), 2)
			equal(t, c.StopChild(y), true)
			equal(t, c.StopChild(parent), false)
		})
		is(t, (<-downs).Reason, actor.ErrKilled)
		equal(t, time.Since(start), time.Second)
		equal(t, log.childEvents()[0].Kind, actor.ChildGone)
		inside(t, parent, func(c *actor.Context) {
			equal(t, len(c.Children()), 1)
			equal(t, c.Children()[0].Actor, x.PID())
		})
	})
}

func withRole(c *actortest.Cluster, name string) {
	c.Start(actor.Config{Name: name, Cluster: &actor.ClusterConfig{Roles: []string{"worker"}}})
}

func TestChildrenMoveAndWait(t *testing.T) {
	for name, fault := range map[string]func(*actortest.Cluster, string){
		"kill": (*actortest.Cluster).Kill, "freeze": (*actortest.Cluster).Freeze, "leave": (*actortest.Cluster).Leave,
	} {
		t.Run(name, func(t *testing.T) {
			actortest.Run(t, []string{"a"}, func(t *testing.T, c *actortest.Cluster) {
				withRole(c, "b")
				withRole(c, "c")
				a, log := c.Node("a"), new(journal)
				parent := spawn(t, a, "parent", log)
				// More children than the restart limit: a lost node spends none.
				names, perNode := []string{"1", "2", "3", "4", "5", "6", "7", "8"}, map[string]int{}
				for _, name := range names {
					perNode[spawnOn(t, parent, actor.OnRole("worker"), name).Node()]++
				}
				equal(t, perNode["b"], 4)
				equal(t, perNode["c"], 4)
				before := must(actor.Ask(bg, find(t, a, "1"), identify{}))(t)
				allOn := func(node string) {
					t.Helper()
					time.Sleep(3100 * time.Millisecond)
					for _, name := range names {
						equal(t, must(actor.Ask(bg, find(t, c.Node(node), name), identify{}))(t).Self.Node(), node)
					}
				}

				fault(c, "b")
				allOn("c")
				equal(t, len(log.childEvents()), 8) // four down, four restarted
				equal(t, must(actor.Ask(bg, find(t, a, "1"), identify{}))(t).Generation > before.Generation, true)

				fault(c, "c")
				time.Sleep(time.Minute)
				equal(t, a.Health().System.Status, actor.Degraded)
				withRole(c, "d")
				allOn("d")
				equal(t, a.Health().System.Status, actor.Healthy)
				inside(t, parent, func(c *actor.Context) { equal(t, c.Children()[0].Origin, before.Self.PID()) })
			})
		})
	}
}

func TestParentStopsWhileChildWaitsForANode(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		a := c.Node("a")
		parent := spawn(t, a, "parent", nil)
		spawnOn(t, parent, actor.OnNode("b"), "p")
		c.Kill("b")
		time.Sleep(time.Second)
		ok(t, parent.Stop(bg))
		b := c.Start(actor.Config{Name: "b"})
		c.Settle()
		equal(t, b.Stats().Spawned, 0)
		equal(t, a.Health().System.Status, actor.Healthy)
	})
}

func TestFailedSpawnLeavesNothing(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		a, b := c.Node("a"), c.Node("b")
		c.Kill("c")
		time.Sleep(time.Second)
		inside(t, spawn(t, a, "parent", nil), func(c *actor.Context) {
			named := actor.Named("p")
			for _, node := range []string{"a", "b"} {
				where := actor.OnNode(node)
				err := errOf(actor.SpawnOn(bg, c, where, actor.KindNamed[*puppet, int]("nobody's"), 0, named))
				is(t, err, actor.ErrUnknownKind)
				contains(t, err, "RegisterKind", "nobody's")
				is(t, errOf(actor.SpawnOn(bg, c, where, actor.KindNamed[*stranger, puppetParams]("puppet"), puppetParams{}, named)), actor.ErrWrongType)
				is(t, errOf(actor.SpawnOn(bg, c, where, puppetKind, puppetParams{FailInit: true}, named)), errBoom)
				is(t, errOf(actor.SpawnOn(bg, c, where, puppetKind, puppetParams{SlowInit: 6 * time.Second}, named)), context.DeadlineExceeded)
				time.Sleep(2 * time.Second)
			}
			err := errOf(actor.SpawnOn(bg, c, actor.OnNode("c"), puppetKind, puppetParams{}, named))
			is(t, err, actor.ErrNoNode)
			contains(t, err, `node "c"`)

			is(t, errOf(actor.Spawn(c, func() *puppet {
				return &puppet{init: func(c *actor.Context) error { spawn(t, c, "grandchild", nil); return errBoom }}
			}, named)), errBoom)
			is(t, errOf(actor.Spawn(c, func() *puppet { panic("ouch") }, named)), actor.ErrPanic)
			contains(t, errOf(actor.Spawn(c, func() *puppet { return nil }, named)), "nil")
			contains(t, errOf(actor.Spawn(c, func() *puppet { return nil }, actor.ChildPolicy(supervision.Policy{Within: -1}))), "ChildPolicy", "Within")
			equal(t, len(c.Children()), 0)
		})
		synctest.Wait()
		equal(t, a.Stats().Actors, 1)
		equal(t, b.Stats().Actors, 0)
		is(t, errOf(actor.Find[*puppet](a, "p")), actor.ErrNotFound)
	})
}

func TestShutdownDrainsChildrenFirst(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, log *journal) {
		parent := spawn(t, sys, "parent", log)
		x := child(t, parent, "x", log)
		log.take()
		release := hold(t, x)
		ok(t, x.Tell(note{"mail"}))
		done := make(chan error)
		go func() { done <- sys.Shutdown(bg) }()
		synctest.Wait()
		is(t, parent.Tell(bump{}), actor.ErrDead)
		is(t, errOf(actor.Spawn(sys, func() *puppet { return &puppet{} })), actor.ErrShutdown)
		release()
		ok(t, <-done)
		log.expect(t, "mail", "x terminate", "parent terminate")
	})
}

func TestShutdownDuringBackoff(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, _ *journal) {
		slow := supervision.Policy{Backoff: supervision.Backoff{Min: time.Hour}}
		ok(t, child(t, spawn(t, sys, "parent", nil, actor.ChildPolicy(slow)), "p", nil).Tell(crash{}))
		ok(t, spawn(t, sys, "top", nil, actor.RestartPolicy(slow)).Tell(crash{}))
		synctest.Wait()
		start := time.Now()
		ok(t, sys.Shutdown(bg))
		equal(t, time.Since(start), 0)
	})
}

func TestShutdownNamesAStuckHandler(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		sys := must(actor.Start(bg, actor.Config{}))(t)
		spawn(t, sys, "fine", nil, actor.Named("fine"))
		defer hold(t, spawn(t, sys, "stuck", nil, actor.Named("stuck")))()
		ctx, cancel := context.WithTimeout(bg, time.Second)
		defer cancel()
		start := time.Now()
		err := sys.Shutdown(ctx)
		equal(t, time.Since(start), time.Second)
		is(t, err, context.DeadlineExceeded)
		equal(t, err.Error(), `shutdown gave up waiting for local/2 (*actor_test.puppet "stuck"): context deadline exceeded`)
	})
}
