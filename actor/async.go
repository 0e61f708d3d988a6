package actor

import "context"

// Async runs slow work on a goroutine of its own. The message that it returns, unless
// nil, comes back to the actor. The work must not touch the actor's state.
//
// Its context carries the current trace, and is cancelled when the actor ends or
// restarts; the result is then dropped. A panic in it crashes the actor. Shutdown
// waits for it.
func Async[A any](c *Context, work func(context.Context) Cast[A]) {
	cell := c.cell
	o := cell.mine()
	if o.tasks == nil {
		o.tasks, o.endTasks = context.WithCancel(context.Background())
	}
	ctx := o.tasks
	if req := cell.current.req; req != nil && req.trace != "" {
		ctx = WithTrace(ctx, req.trace)
	}
	result := &taskNotice{bornIn: o.incarnation}
	cell.sys.actors.addTasks(1)
	go func() {
		returned := false
		defer func() {
			if !returned {
				result.err = cell.sys.panicError(recover())
			}
			if result.msg != nil || result.err != nil {
				cell.notifyIfOpen(result)
			}
			cell.sys.actors.addTasks(-1)
		}()
		result.msg, returned = work(ctx), true
	}()
}

type taskNotice struct {
	msg    any
	err    error
	bornIn uint32
}

func (n *taskNotice) deliver(c *cell) error {
	switch {
	case n.bornIn != c.own.incarnation:
		return nil
	case n.err != nil:
		return n.err
	}
	return c.cast(n.msg)
}
