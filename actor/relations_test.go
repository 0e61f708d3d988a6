package actor_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
	"github.com/vigil/vigil/supervision"
)

// listener is an actor with every optional hook that receives something.
type listener struct{ log *journal }

func (l *listener) OnDown(_ *actor.Context, d actor.Down) error {
	l.log.add("down: %v", d.Reason)
	return nil
}

func (l *listener) OnExit(_ *actor.Context, e actor.Exit) error {
	l.log.add("exit: %v", e.Reason)
	return nil
}

func (l *listener) OnNameLost(_ *actor.Context, n actor.NameLost) error {
	l.log.add("lost %s to %s", n.Name, n.Winner.Node())
	return nil
}

type (
	listen func(*actor.Context)
	heard  struct{ Text string }
)

func (f listen) Handle(c *actor.Context, _ *listener) error { f(c); return nil }
func (m heard) Handle(_ *actor.Context, l *listener) error  { l.log.add("%s", m.Text); return nil }

func init() { _ = actor.RegisterCast[heard]("heard") }

func newListener(t testing.TB, sys *actor.ActorSystem, log *journal, opts ...actor.Option) actor.Ref[*listener] {
	t.Helper()
	return must(actor.Spawn(sys, func() *listener { return &listener{log} }, opts...))(t)
}

func TestWatchFiresExactlyOnce(t *testing.T) {
	both(t, func(t *testing.T, from, home *actor.ActorSystem, _ *journal) {
		probe := actortest.NewProbe[int](t, from)
		dead := spawnFor(t, from, home, "dead", nil)
		ok(t, dead.Stop(bg))
		spawn(t, home, "successor", nil) // takes the same slot
		for _, target := range []actor.PID{dead.PID(), actor.NeverExisted(dead.PID())} {
			probe.Watch(target)
			is(t, probe.NextDown().Reason, actor.ErrDead)
		}
		for range 200 {
			racing := spawn(t, home, "racing", nil)
			go racing.Kill()
			probe.Watch(racing)
			equal(t, probe.NextDown().Actor.String(), racing.String())
		}
		twice := spawnFor(t, from, home, "twice", nil)
		probe.Watch(twice)
		probe.Watch(twice)
		ok(t, twice.Tell(crash{}))
		is(t, probe.NextDown().Reason, errBoom)
		probe.ExpectNothing(time.Minute)
	})
}

func TestStoppedThenKilledIsOneNotice(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		probe, ref := actortest.NewProbe[int](t, c.Node("a")), spawnFor(t, c.Node("a"), c.Node("b"), "p", nil)
		probe.Watch(ref)
		ok(t, ref.Stop(bg))
		c.Kill("b")
		equal(t, probe.NextDown(), actor.Down{Actor: ref.PID()})
		probe.ExpectNothing(time.Minute)
	})
}

func TestDownFollowsTheLastMessage(t *testing.T) {
	both(t, func(t *testing.T, from, home *actor.ActorSystem, log *journal) {
		target := spawn(t, home, "p", nil)
		ok(t, newListener(t, from, log, actor.Named("l")).Tell(listen(func(c *actor.Context) { ok(t, c.Watch(target)) })))
		synctest.Wait()
		l := must(actor.Find[*listener](home, "l"))(t)
		ok(t, target.Tell(do(func(c *actor.Context, _ *puppet) error { c.Stop(); return l.Tell(heard{"last words"}) })))
		log.expect(t, "last words", "down: <nil>")
	})
}

func TestUnwatchDropsAQueuedNotice(t *testing.T) {
	both(t, func(t *testing.T, from, home *actor.ActorSystem, log *journal) {
		target := spawnFor(t, from, home, "p", nil)
		ok(t, newListener(t, from, log).Tell(listen(func(c *actor.Context) {
			ok(t, c.Watch(target))
			ok(t, target.Stop(bg))
			c.Unwatch(target)
		})))
		log.expect(t)
		inside(t, spawn(t, from, "deaf", nil), func(c *actor.Context) { contains(t, c.Watch(target), "OnDown") })

		ctx, cancel := context.WithCancel(bg)
		downs := from.Watch(ctx, spawnFor(t, from, home, "q", nil))
		cancel()
		_, got := <-downs
		equal(t, got, false)
	})
}

func TestLinks(t *testing.T) {
	both(t, func(t *testing.T, from, home *actor.ActorSystem, log *journal) {
		pair := func() (near, far actor.Ref[*puppet]) {
			defer synctest.Wait() // for the link to cross
			far = spawn(t, home, "far", nil)
			return spawn(t, from, "near", nil, actor.LinkTo(far)), far
		}
		alive := func(ref actor.Ref[*puppet]) bool { synctest.Wait(); return errOf(actor.Ask(bg, ref, add{})) == nil }

		near, far := pair()
		downs := from.Watch(bg, near)
		ok(t, far.Tell(crash{}))
		is(t, (<-downs).Reason, actor.ErrLinked, errBoom)

		near, far = pair()
		near.Kill()
		equal(t, alive(far), false)

		near, far = pair()
		ok(t, far.Stop(bg))
		equal(t, alive(near), true)
		inside(t, near, func(c *actor.Context) { c.Link(far) })
		equal(t, alive(near), false)

		near, far = pair()
		inside(t, near, func(c *actor.Context) { c.Unlink(far) })
		near.Kill()
		equal(t, alive(far), true)

		trapper := newListener(t, from, log, actor.LinkTo(far))
		synctest.Wait()
		inside(t, far, func(c *actor.Context) { c.SendExit(trapper, errBoom); c.Stop() })
		log.expect(t, "exit: boom", "exit: <nil>")
		downs = from.Watch(bg, trapper)
		trapper.Kill()
		is(t, (<-downs).Reason, actor.ErrKilled)
	})
}

type doomed struct{}

func (doomed) Continue(*actor.Context) error { return errBoom }

var doomedKind = actor.RegisterKind("doomed", func(struct{}) doomed { return doomed{} })

func TestSpawnAndLinkHasNoGap(t *testing.T) {
	both(t, func(t *testing.T, from, home *actor.ActorSystem, log *journal) {
		ok(t, newListener(t, from, log).Tell(listen(func(c *actor.Context) {
			must(actor.SpawnOn(bg, from, actor.OnNode(home.Name()), doomedKind, struct{}{}, actor.LinkTo(c)))(t)
		})))
		log.expect(t, "exit: boom")
	})
}

func TestNames(t *testing.T) {
	both(t, func(t *testing.T, from, home *actor.ActorSystem, _ *journal) {
		is(t, errOf(actor.Lookup[*puppet](bg, from, "late")), actor.ErrNotFound, context.DeadlineExceeded)
		time.AfterFunc(time.Second, func() { spawn(t, home, "p", nil, actor.Named("late")) })
		ref := find(t, from, "late")
		is(t, errOf(actor.Spawn(from, func() *puppet { return &puppet{} }, actor.Named("late"))), actor.ErrNameTaken)

		inside(t, find(t, home, "late"), func(c *actor.Context) {
			ok(t, c.Register("renamed"))
			equal(t, c.Name(), "renamed")
		})
		equal(t, find(t, from, "renamed"), ref)
		is(t, errOf(actor.Find[*puppet](from, "late")), actor.ErrNotFound)
	})
}

func TestNameConflictResolvesAlikeEverywhere(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		log := new(journal)
		c.Partition("a")
		time.Sleep(10 * time.Second)
		newListener(t, c.Node("b"), log, actor.Named("told"))
		spawn(t, c.Node("a"), "winner", nil, actor.Named("stopped"))
		time.Sleep(time.Second)
		newListener(t, c.Node("a"), log, actor.Named("told"))
		loser := c.Node("b").Watch(bg, spawn(t, c.Node("b"), "loser", nil, actor.Named("stopped"), actor.Restart(supervision.Permanent)))
		c.Heal()
		c.Settle()
		for _, name := range abc {
			equal(t, must(actor.Find[*listener](c.Node(name), "told"))(t).Node(), "b")
			equal(t, must(actor.Find[*puppet](c.Node(name), "stopped"))(t).Node(), "a")
		}
		log.expect(t, "lost told to b")
		is(t, (<-loser).Reason, actor.ErrNameTaken)
	})
}

func TestGroups(t *testing.T) {
	actortest.Run(t, abc, func(t *testing.T, c *actortest.Cluster) {
		var members []actor.Ref[*puppet]
		for _, name := range abc {
			ref := spawn(t, c.Node(name), name, nil)
			inside(t, ref, func(c *actor.Context) { ok(t, c.JoinGroup("all")); ok(t, c.JoinGroup("all")) })
			members = append(members, ref)
		}
		late := c.Start(actor.Config{Name: "late"})
		equal(t, must(actor.Broadcast(late, "all", bump{}))(t), 3)
		equal(t, len(actor.Members[*listener](late, "all")), 0)
		synctest.Wait()
		for _, ref := range members {
			equal(t, must(actor.Ask(bg, ref, add{}))(t), 1)
		}
		inside(t, members[0], func(c *actor.Context) { c.LeaveGroup("all") })
		ok(t, members[1].Stop(bg))
		synctest.Wait()
		left := actor.Members[*puppet](late, "all")
		equal(t, len(left), 1)
		equal(t, left[0].Node(), "c")
	})
}
