package actor

import (
	"errors"
	"fmt"
	"runtime/debug"

	"go.uber.org/zap"
)

// phase is where an incarnation is in its life. Each step moves the phase on before
// it runs user code, so that after a panic a new goroutine can pick up from there.
type phase uint8

const (
	creating phase = iota
	initializing
	continuing
	running
	ending
	ended
	suspended
)

// run drives the actor until it has nothing to do.
//
//go:noinline
func (c *cell) run() {
	returned := false
	defer func() {
		if !returned {
			c.recovered(recover())
			go c.runF() // this goroutine cannot go on after runtime.Goexit
		}
	}()
	for more := true; more; {
		if c.phase == running {
			more = c.drain()
		} else {
			more = c.step()
		}
	}
	returned = true
}

// drain handles mail. It returns true if the phase changed, and false once idle.
func (c *cell) drain() bool {
	for c.phase == running {
		if c.alert.Load() && c.obey() {
			break
		}
		var env envelope
		ok := false
		if c.own != nil {
			env, ok = c.own.stash.next()
		}
		if !ok {
			env, ok = c.batch.Pop()
		}
		if !ok {
			var idle bool
			if env, ok, idle = c.refill(); idle {
				return false
			}
		}
		if ok {
			c.current = env
			c.conclude(c.dispatch(env))
		}
	}
	return true
}

// refill gets more mail. With none, the actor goes idle or, if it is closed, ends.
func (c *cell) refill() (env envelope, ok, idle bool) {
	segments.Put(c.batch)
	c.batch = nil
	c.mu.Lock()
	env, ok = c.take()
	dry := !ok && !c.alert.Load()
	if dry && c.closed {
		reason := c.shared.stopReason
		c.mu.Unlock()
		c.end(reason)
		return env, false, false
	}
	c.active = !dry
	c.mu.Unlock()
	return env, ok, dry
}

func (c *cell) dispatch(env envelope) error {
	switch {
	case env.req == isNotice:
		return env.msg.(notice).deliver(c)
	case env.req.isCall():
		c.answer(env)
		return nil
	}
	return c.cast(env.msg)
}

func (c *cell) cast(msg any) error {
	if c.sys.interceptor != nil {
		return c.sys.interceptor(&c.ctx, msg, func() error { return c.castDirect(msg) })
	}
	return c.castDirect(msg)
}

func (c *cell) castDirect(msg any) error {
	ok, err := c.behavior.cast(&c.ctx, c.state, msg)
	if !ok {
		c.sys.undeliverable(c.pid(), envelope{msg: msg}, wrongActor(msg, c.state))
	}
	return err
}

func (c *cell) answer(env envelope) {
	var value any
	var err error
	if c.sys.interceptor == nil {
		value, err = env.req.call.invoke(&c.ctx, c.state, env.msg)
	} else {
		value, err = c.intercept(env)
	}
	c.current = envelope{}
	if !c.kept || err != nil && c.takeDeferred(env.req) {
		env.req.finish(value, err)
	}
}

func (c *cell) intercept(env envelope) (value any, err error) {
	err = c.sys.interceptor(&c.ctx, env.msg, func() (err error) {
		value, err = env.req.call.invoke(&c.ctx, c.state, env.msg)
		return err
	})
	return value, err
}

// conclude follows every handler and hook.
func (c *cell) conclude(err error) {
	if err != nil {
		c.crash(err)
	}
	if o := c.own; o != nil {
		if o.context != nil {
			c.dropContext()
		}
		if o.quit && c.phase >= continuing {
			c.end(nil)
		}
		if o.idle > 0 && !c.handlingIdleCheck() {
			o.lastActive = c.sys.now()
		}
	}
	c.current, c.kept = envelope{}, false
}

func (c *cell) recovered(value any) {
	c.conclude(c.sys.panicError(value))
}

// panicError is called while the panicking stack is still there to be recorded.
func (s *ActorSystem) panicError(value any) error {
	var err error
	switch value := value.(type) {
	case nil:
		err = fmt.Errorf("%w: runtime.Goexit", ErrPanic)
	case error:
		err = fmt.Errorf("%w: %w", ErrPanic, value)
	default:
		err = fmt.Errorf("%w: %v", ErrPanic, value)
	}
	if s.log.Core().Enabled(zap.ErrorLevel) {
		err = panicked{err, string(debug.Stack())}
	}
	return err
}

type panicked struct {
	error
	stack string
}

func (p panicked) Unwrap() error { return p.error }

// crash ends the incarnation for a fault of its own, and drops the message at fault.
func (c *cell) crash(reason error) {
	c.sys.crashes.Add(1)
	if entry := c.sys.log.Check(zap.ErrorLevel, "actor crashed"); entry != nil {
		fields := []zap.Field{zap.Stringer("actor", c), zap.Error(reason)}
		if p, ok := errors.AsType[panicked](reason); ok {
			fields = append(fields, zap.String("stack", p.stack))
		}
		entry.Write(fields...)
	}
	if env := c.current; env.msg != nil && (!c.kept || c.own != nil && c.own.stash.dropCurrent()) {
		c.current = envelope{}
		c.sys.discard(c.pid(), env, fmt.Errorf("%w: %w", ErrCrashed, reason))
	}
	c.end(reason)
}

// obey ends the incarnation if it was interrupted.
func (c *cell) obey() bool {
	c.mu.Lock()
	reason := c.shared.interrupt
	c.mu.Unlock()
	if reason != nil {
		c.end(reason)
	}
	return reason != nil
}
