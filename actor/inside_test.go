package actor_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/supervision"
)

type staged struct{ log *journal }

type stagedMail struct{}

func (stagedMail) Handle(_ *actor.Context, s *staged) error { s.log.add("mail"); return errBoom }

func (s *staged) Init(c *actor.Context) error {
	s.log.add("init")
	return actor.Self[*staged](c).Tell(stagedMail{})
}

func (s *staged) Continue(*actor.Context) error {
	time.Sleep(time.Second)
	s.log.add("continue")
	return nil
}

func (s *staged) Terminate(_ *actor.Context, reason error) { s.log.add("terminate: %v", reason) }

func TestHookOrder(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, log *journal) {
		must(actor.Spawn(sys, func() *staged { return &staged{log} }))(t)
		log.expect(t, "init")
		time.Sleep(time.Second)
		log.expect(t, "continue", "mail", "terminate: boom")
	})
}

func TestTimers(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, log *journal) {
		ref := spawn(t, sys, "p", log)
		var ticks *actor.Timer
		inside(t, ref, func(c *actor.Context) {
			actor.After(c, 1500*time.Millisecond, note{"once"})
			ticks = actor.Every(c, time.Second, note{"tick"})
		})
		time.Sleep(2500 * time.Millisecond)
		log.expect(t, "p init", "tick", "once", "tick")

		inside(t, ref, func(*actor.Context) { time.Sleep(10 * time.Second) })
		log.expect(t, "tick") // not ten

		inside(t, ref, func(c *actor.Context) {
			late := actor.After(c, time.Second, note{"late"})
			time.Sleep(2 * time.Second) // both are in the mailbox by now
			late.Cancel()
			ticks.Cancel()
		})
		time.Sleep(time.Minute)
		log.expect(t)
	})
}

type napper struct{ log *journal }

type nudge struct{}

func (nudge) Handle(*actor.Context, *napper) error { return nil }
func (n *napper) OnIdle(*actor.Context) error      { n.log.add("idle"); return nil }

func TestIdleTimeout(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, log *journal) {
		ref := must(actor.Spawn(sys, func() *napper { return &napper{log} }, actor.IdleTimeout(time.Second)))(t)
		for range 5 {
			time.Sleep(900 * time.Millisecond)
			ok(t, ref.Tell(nudge{}))
		}
		time.Sleep(999 * time.Millisecond)
		log.expect(t)
		time.Sleep(1001 * time.Millisecond)
		log.expect(t, "idle", "idle")

		start := time.Now()
		ok(t, (<-sys.Watch(bg, spawn(t, sys, "p", nil, actor.IdleTimeout(time.Hour), actor.Restart(supervision.Permanent)))).Reason)
		equal(t, time.Since(start), time.Hour)
	})
}

// gated is handled only once the puppet's total has reached it.
type gated int

func (m gated) Handle(c *actor.Context, p *puppet) (int, error) {
	if p.total < int(m) {
		return -1, c.Stash()
	}
	p.log.add("%d", m)
	return int(m), nil
}

func askLater(ref actor.Ref[*puppet], msg actor.Call[*puppet, int]) <-chan error {
	done := make(chan error, 1)
	go func() { done <- errOf(actor.Ask(bg, ref, msg)) }()
	synctest.Wait()
	return done
}

func TestStash(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, log *journal) {
		ref := spawn(t, sys, "p", log, actor.StashLimit(4))
		var waiting []<-chan error
		for _, m := range []gated{1, 9, 2, 3} {
			waiting = append(waiting, askLater(ref, m))
		}
		is(t, <-askLater(ref, gated(4)), actor.ErrStashFull)
		equal(t, len(waiting[0]), 0)

		release := hold(t, ref)
		ok(t, ref.Tell(do(func(c *actor.Context, p *puppet) error { p.total = 5; c.Unstash(); return nil })))
		ok(t, ref.Tell(note{"newer"}))
		ok(t, ref.Tell(do(func(c *actor.Context, _ *puppet) error { c.UnstashAll(); return nil })))
		ok(t, ref.Tell(note{"newest"}))
		release()
		log.expect(t, "p init", "1", "newer", "2", "3", "newest")
		ok(t, <-waiting[0])

		ok(t, ref.Stop(bg))
		is(t, <-waiting[1], actor.ErrDead)
	})
}

func TestDeferredReply(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, _ *journal) {
		ref := spawn(t, sys, "p", nil, actor.Restart(supervision.Permanent))
		var reply actor.Reply[int]
		deferring := try(func(c *actor.Context, _ *puppet) (int, error) { reply = actor.Defer(c, try(nil)); return -1, nil })
		go func() {
			time.Sleep(time.Second)
			inside(t, ref, func(*actor.Context) {})
			equal(t, reply.Send(42, nil), true)
			equal(t, reply.Send(43, nil), false)
		}()
		equal(t, must(actor.Ask(bg, ref, deferring))(t), 42)
		synctest.Wait()

		waiting := askLater(ref, deferring)
		ok(t, ref.Tell(crash{}))
		is(t, <-waiting, actor.ErrCrashed, errBoom)
		equal(t, reply.Send(1, nil), false)
	})
}

func TestAsync(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, log *journal) {
		ref := spawn(t, sys, "p", log, actor.Restart(supervision.Permanent))
		work := func(f func(context.Context) actor.Cast[*puppet]) {
			inside(t, ref, func(c *actor.Context) { actor.Async(c, f) })
		}
		work(func(context.Context) actor.Cast[*puppet] { time.Sleep(time.Second); return note{"result"} })
		work(func(ctx context.Context) actor.Cast[*puppet] { <-ctx.Done(); return note{"stale"} })
		ok(t, ref.Tell(note{"meanwhile"}))
		time.Sleep(time.Second)
		log.expect(t, "p init", "meanwhile", "result")
		work(func(context.Context) actor.Cast[*puppet] { panic("ouch") })
		log.expect(t, "p terminate", "p init")
	})
}

func TestOverflow(t *testing.T) {
	for overflow, want := range map[actor.Overflow][]string{
		actor.DropNewest: {"down: <nil>", "0", "1"},
		actor.DropOldest: {"down: <nil>", "3", "4"},
	} {
		both(t, func(t *testing.T, from, home *actor.ActorSystem, log *journal) {
			gate, watched := make(chan struct{}), spawn(t, home, "watched", nil)
			ok(t, newListener(t, home, log, actor.Named("l"), actor.Mailbox(2, overflow)).Tell(listen(func(c *actor.Context) {
				ok(t, c.Watch(watched))
				ok(t, watched.Stop(bg))
				<-gate
			})))
			synctest.Wait()
			ref := must(actor.Find[*listener](from, "l"))(t)
			for i := range 5 {
				ok(t, ref.Tell(heard{fmt.Sprint(i)}))
			}
			synctest.Wait()
			close(gate)
			log.expect(t, want...)
			equal(t, home.Stats().DeadLetters, 3)
		})
	}
}

func TestFullMailboxPushesBack(t *testing.T) {
	both(t, func(t *testing.T, from, home *actor.ActorSystem, _ *journal) {
		ref := spawnFor(t, from, home, "p", nil, actor.Mailbox(10, actor.Refuse))
		bystander := spawnFor(t, from, home, "bystander", nil)
		release := hold(t, find(t, home, "p"))
		for range 10 {
			ok(t, ref.Tell(bump{}))
		}
		synctest.Wait()
		is(t, ref.Tell(bump{}), actor.ErrMailboxFull)
		ctx, cancel := context.WithTimeout(bg, time.Second)
		defer cancel()
		is(t, ref.Send(ctx, bump{}), actor.ErrMailboxFull, context.DeadlineExceeded)
		equal(t, must(actor.Ask(bg, bystander, add{1}))(t), 1)

		time.AfterFunc(time.Second, release)
		for range 5000 {
			ok(t, ref.Send(bg, bump{}))
		}
		equal(t, must(actor.Ask(bg, ref, add{}))(t), 5010)
		equal(t, home.Stats().DeadLetters, 0)
	})
}

func TestDefaultMailboxLimit(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, _ *journal) {
		ref := spawn(t, sys, "p", nil)
		release, taken := hold(t, ref), 0
		for msg := new(bump); ref.Tell(msg) == nil; {
			taken++
		}
		equal(t, taken, 1_000_000)
		release()
		equal(t, must(actor.Ask(bg, ref, add{}))(t), taken)
	})
}

func TestStashedMessageThatCrashedIsNotReplayed(t *testing.T) {
	local(t, func(t *testing.T, sys *actor.ActorSystem, _ *journal) {
		ref := spawn(t, sys, "p", nil, actor.Restart(supervision.Permanent))
		_, err := actor.Ask(bg, ref, try(func(c *actor.Context, _ *puppet) (int, error) { panic(c.Stash()) }))
		is(t, err, actor.ErrCrashed)
		synctest.Wait()
		equal(t, sys.Stats().Crashes, 1)
	})
}
