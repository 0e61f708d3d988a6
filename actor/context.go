package actor

import "context"

// Context is an actor's handle on the runtime. Use it only inside the handler or
// hook that it was passed to, and not from other goroutines.
type Context struct{ cell *cell }

// PID returns the actor's own PID.
func (c *Context) PID() PID { return c.cell.pid() }

// Self returns the actor's own ref. A is its type, as in Self[*Counter](c).
func Self[A any](c *Context) Ref[A] { return RefOf[A](c.PID()) }

// Parent returns the PID of the actor's parent, which is zero at the top level.
func (c *Context) Parent() PID { return c.cell.parent }

// System returns the actor's system.
func (c *Context) System() *ActorSystem { return c.cell.sys }

// Generation is higher at each start of the actor, on whichever node. Pass it to a
// store as a fencing token: the store refuses writes below the highest that it has
// seen, and so shuts out an old copy that does not know yet that it was replaced.
func (c *Context) Generation() uint64 { return c.cell.generation.Load() }

// Stop ends the actor normally when the handler returns. If it is Permanent it then
// restarts; otherwise its remaining mail becomes dead letters.
func (c *Context) Stop() { c.cell.mine().quit = true }

// Context returns a context with the sender's deadline and trace. It is cancelled
// when the handler returns, and when the actor is killed or told to end at once.
// Pass it to whatever the handler waits for. In Terminate it has the deadline of a
// Shutdown that is under way.
func (c *Context) Context() context.Context {
	cell := c.cell
	o := cell.mine()
	if o.context != nil {
		return o.context
	}
	ctx, req := context.Background(), cell.current.req
	if req != nil && req.trace != "" {
		ctx = WithTrace(ctx, req.trace)
	}
	var cancel context.CancelFunc
	if req != nil && req.deadline != 0 {
		ctx, cancel = context.WithDeadline(ctx, cell.sys.epoch.Add(req.deadline))
	} else if sys := cell.sys; cell.phase >= ending && sys.isStopping() && !sys.stopBy.IsZero() {
		ctx, cancel = context.WithDeadline(ctx, sys.stopBy)
	} else {
		ctx, cancel = context.WithCancel(ctx)
	}
	cell.mu.Lock()
	defer cell.mu.Unlock()
	s := cell.share()
	if s.cancel = cancel; s.killed || s.interrupt != nil {
		cancel()
	}
	o.context = ctx
	return ctx
}

func (c *cell) dropContext() {
	c.mu.Lock()
	cancel := c.shared.cancel
	c.own.context, c.shared.cancel = nil, nil
	c.mu.Unlock()
	cancel()
}
