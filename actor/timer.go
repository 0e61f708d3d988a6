package actor

import (
	"fmt"
	"time"
)

// Timer sends an actor a message later. It ends with the incarnation that set it.
type Timer struct {
	cell      *cell
	msg       any // nil for the idle timeout
	period    time.Duration
	due       time.Duration
	timer     *time.Timer
	cancelled bool
	bornIn    uint32 // the incarnation
}

// After sends msg to the actor itself, once, after the delay.
func After[A any](c *Context, delay time.Duration, msg Cast[A]) *Timer {
	return c.cell.userTimer(delay, 0, msg)
}

// Every sends msg to the actor itself at each period, which is at least 1 ms. An
// actor that falls behind skips ticks: at most one waits in its mailbox.
func Every[A any](c *Context, period time.Duration, msg Cast[A]) *Timer {
	period = max(period, time.Millisecond)
	return c.cell.userTimer(period, period, msg)
}

func (c *cell) userTimer(delay, period time.Duration, msg any) *Timer {
	if msg == nil {
		c.interrupt(fmt.Errorf("set a timer: %w", errNilMessage))
		return nil
	}
	return c.startTimer(delay, period, msg)
}

func (c *cell) startTimer(delay, period time.Duration, msg any) *Timer {
	t := &Timer{cell: c, msg: msg, period: period, due: c.sys.now() + delay, bornIn: c.mine().incarnation}
	t.timer = time.AfterFunc(delay, func() { c.notifyIfOpen((*timerNotice)(t)) })
	put(&c.own.timers, t, struct{}{})
	return t
}

// Cancel stops the timer. Its message is not handled after that, even if it is in
// the mailbox or the stash. Call it from the actor. A nil Timer is ignored.
func (t *Timer) Cancel() {
	if t != nil {
		t.cancelled = true
		t.timer.Stop()
		delete(t.cell.own.timers, t)
	}
}

type timerNotice Timer

func (n *timerNotice) deliver(c *cell) error {
	t := (*Timer)(n)
	switch now := c.sys.now(); {
	case t.cancelled || t.bornIn != c.own.incarnation:
		return nil
	case t.msg == nil:
		return c.checkIdle(now)
	case t.period == 0:
		delete(c.own.timers, t)
	case t.due <= now: // else this tick comes from the stash, and the next is set
		t.due += (now-t.due)/t.period*t.period + t.period
		t.timer.Reset(t.due - now)
	}
	return c.cast(t.msg)
}

// SetIdleTimeout calls OnIdle whenever the actor has handled no message for d. An
// actor without that hook stops for good instead. Zero turns it off.
func (c *Context) SetIdleTimeout(d time.Duration) {
	o := c.cell.mine()
	o.idleTimer.Cancel()
	if o.idle, o.idleTimer, o.lastActive = d, nil, c.cell.sys.now(); d > 0 {
		o.idleTimer = c.cell.startTimer(d, 0, nil)
	}
}

// checkIdle runs when the timeout may have passed. Messages only note the time, which
// is cheaper than resetting a timer.
func (c *cell) checkIdle(now time.Duration) error {
	o := c.own
	if left := o.lastActive + o.idle - now; left > 0 {
		o.idleTimer.timer.Reset(left)
		return nil
	}
	if hook, ok := c.state.(IdleHandler); ok {
		o.idleTimer.timer.Reset(o.idle)
		o.lastActive = now
		return hook.OnIdle(&c.ctx)
	}
	c.stop(nil)
	return nil
}

func (c *cell) handlingIdleCheck() bool {
	n, ok := c.current.msg.(*timerNotice)
	return ok && n.msg == nil
}
