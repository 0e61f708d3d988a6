package actor

import (
	"errors"
	"fmt"

	"github.com/vigil/vigil/supervision"
)

// step does the work of any phase but running. It returns false when the actor has
// to wait, or is gone.
func (c *cell) step() bool {
	switch c.phase {
	case creating:
		state, err := c.behavior.create()
		if err == nil {
			c.setState(state)
		}
		c.conclude(err)
	case initializing:
		c.initialize()
	case continuing:
		c.phase = running
		if hook, ok := c.state.(Continuer); ok && !c.alert.Load() {
			c.conclude(hook.Continue(&c.ctx))
		}
	case ending:
		c.terminate()
	case ended:
		return c.settle()
	case suspended:
		return c.awaitOrders()
	}
	return true
}

func (c *cell) setState(state any) {
	_, traps := state.(ExitHandler)
	_, hearsOfName := state.(NameLostHandler)
	c.state, c.phase = state, initializing
	c.mu.Lock()
	c.traps, c.hearsOfName = traps, hearsOfName
	c.mu.Unlock()
}

func (c *cell) initialize() {
	if c.opts.IdleTimeout > 0 {
		c.ctx.SetIdleTimeout(c.opts.IdleTimeout)
	}
	if hook, ok := c.state.(Initializer); ok {
		if err := hook.Init(&c.ctx); err != nil {
			c.conclude(err)
			return
		}
	}
	c.phase = continuing
	if born := c.mine().born; born != nil {
		c.own.born = nil
		c.linkAtBirth()
		born(c.pid(), nil)
	} else {
		c.report(sigStarted, nil)
	}
	c.conclude(nil)
}

// linkAtBirth comes after Init, whose failure is the spawner's error and no exit.
func (c *cell) linkAtBirth() {
	if c.opts.Link.IsZero() {
		return
	}
	c.mu.Lock()
	abandoned := c.closed && c.alert.Load() // its spawner gave up on it
	c.mu.Unlock()
	if !abandoned {
		c.ctx.Link(c.opts.Link)
	}
}

// end begins the end of the incarnation. The first reason stands.
func (c *cell) end(reason error) {
	if c.phase >= ending {
		return
	}
	o := c.mine()
	o.reason, o.initialized, c.phase = reason, c.phase >= continuing, ending
	c.mu.Lock()
	c.ending, c.share().interrupt = true, nil
	c.alert.Store(false)
	// Mail that could only become a dead letter is better refused.
	if !c.restartsAfter(reason) {
		c.close(reason)
	}
	c.mu.Unlock()
}

func exitOf(reason error) supervision.Exit {
	if reason == nil {
		return supervision.Normal
	}
	return supervision.Crashed
}

func (c *cell) restartsAfter(reason error) bool {
	return c.own.born == nil && c.opts.restart(!c.parent.IsZero()).After(exitOf(reason))
}

func (c *cell) terminate() {
	c.phase = ended
	c.endActivities()
	c.mu.Lock()
	children := c.shared.family
	c.mu.Unlock()
	if children != nil {
		<-children.close()
	}
	if hook, ok := c.state.(Terminator); ok && c.own.initialized {
		hook.Terminate(&c.ctx, c.own.reason)
		c.conclude(nil)
	}
}

// endActivities cancels the incarnation's timers, tasks and watches.
func (c *cell) endActivities() {
	o := c.own
	for timer := range o.timers {
		timer.Cancel()
	}
	if o.endTasks != nil {
		o.endTasks()
	}
	for target := range o.watching {
		c.ctx.Unwatch(target)
	}
}

// settle forgets the incarnation, then asks the supervisor or finishes.
func (c *cell) settle() bool {
	c.endActivities() // those that Terminate began
	o := c.own
	o.stash.restoreAll()
	*o = own{born: o.born, reason: o.reason, incarnation: o.incarnation + 1, stash: o.stash}
	c.state, c.phase = nil, suspended

	c.mu.Lock()
	replies, closed := c.shared.replies, c.closed
	c.shared.replies, c.shared.family = nil, nil
	c.mu.Unlock()
	for req := range replies {
		if closed || o.reason == nil {
			req.finish(nil, deadError(o.reason))
		} else {
			req.finish(nil, fmt.Errorf("%w: %w", ErrCrashed, o.reason))
		}
	}
	if closed {
		c.finish(o.reason)
		return false
	}
	c.report(sigEnded, o.reason)
	return true
}

func (c *cell) awaitOrders() bool {
	c.mu.Lock()
	closed, reason, generation := c.closed, c.shared.stopReason, c.shared.restart
	c.shared.restart = 0
	c.dormant = !closed && generation == 0
	c.active = !c.dormant
	c.mu.Unlock()
	if closed {
		c.finish(reason)
	}
	if closed || generation == 0 {
		return false
	}
	c.generation.Store(generation)
	c.restarts.Add(1)
	c.sys.restarts.Add(1)
	c.phase = creating
	return true
}

// finish is the actor's last act. Its name is free before anybody hears of its end.
func (c *cell) finish(reason error) {
	s, self := c.sys, c.pid()
	if c.listed {
		s.names.release(c.id)
		s.groups.leaveAll(c.id)
	}
	s.actors.hide(c)
	c.mu.Lock()
	c.shared.dead = true
	watchers, links := c.shared.watchers, c.shared.links
	c.shared.watchers, c.shared.links = nil, nil
	c.mu.Unlock()
	c.discardMail(reason)

	for watcher, token := range watchers {
		s.route(signal{kind: sigDown, from: self, to: watcher, num: token, reason: reason})
	}
	for other := range links {
		s.route(signal{kind: sigLinkExit, from: self, to: other, reason: reason})
	}
	switch born := c.own.born; {
	case born != nil && s.isStopping():
		born(PID{}, errors.Join(ErrShutdown, reason))
	case born != nil:
		born(PID{}, reason)
	case s.isStopping() && !c.parent.isLocal():
		c.report(sigLost, s.stopReason)
	default:
		c.report(sigGone, reason)
	}
	s.actors.remove(c)
}

func (c *cell) discardMail(reason error) {
	var dead error
	for {
		env, ok := c.own.stash.next()
		if !ok {
			env, ok = c.batch.Pop()
		}
		if !ok {
			c.mu.Lock()
			env, ok = c.take()
			c.mu.Unlock()
		}
		if !ok {
			return
		}
		if dead == nil {
			dead = deadError(reason)
		}
		c.sys.discard(c.pid(), env, dead)
	}
}

// report tells the actor's supervisor.
func (c *cell) report(kind signalKind, reason error) {
	sig := signal{kind: kind, from: c.pid(), to: c.parent, reason: reason}
	if !c.parent.IsZero() {
		c.sys.route(sig)
		return
	}
	// Only this goroutine uses the keeper.
	if c.shared.keeper == nil && kind == sigEnded {
		c.shared.keeper = newKeeper(c)
	}
	if c.shared.keeper != nil {
		c.shared.keeper.receive(sig)
	}
}

// close refuses further mail. The lock is held.
func (c *cell) close(reason error) {
	if !c.closed {
		c.closed, c.dormant, c.share().stopReason = true, false, reason
		c.madeRoom()
	}
}

// stop ends the actor for good, once it has handled its mail.
func (c *cell) stop(reason error) {
	c.mu.Lock()
	c.close(reason)
	c.unlockAndWake()
}

// abort ends the actor for good, ahead of its mail.
func (c *cell) abort(reason error) {
	c.mu.Lock()
	c.close(reason)
	c.interruptAndUnlock(reason)
}

// interrupt ends the incarnation when its running handler returns.
func (c *cell) interrupt(reason error) {
	c.mu.Lock()
	c.interruptAndUnlock(reason)
}

func (c *cell) kill() {
	c.mu.Lock()
	c.share().killed = true
	c.interruptAndUnlock(ErrKilled)
}

func (c *cell) interruptAndUnlock(reason error) {
	s := c.share()
	if !c.ending && s.interrupt == nil {
		s.interrupt = reason
		c.alert.Store(true)
	}
	if s.cancel != nil && (s.killed || !c.ending) {
		s.cancel()
	}
	c.unlockAndWake()
}

func (c *cell) restart(generation uint64) {
	c.mu.Lock()
	if c.ending && !c.closed {
		c.ending, c.dormant, c.shared.killed, c.shared.restart = false, false, false, generation
	}
	c.unlockAndWake()
}
