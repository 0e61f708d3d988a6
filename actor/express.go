package actor

import (
	"context"
	"sync/atomic"

	"github.com/vigil/vigil/internal/doorbell"
)

// express speeds up a lone remote ask, whose time goes mostly on two hand-offs: from
// the socket's reader to the actor, and back home from the reader to the asker. Each has
// a doorbell. When that is taken, or absent as in a simulation, the ordinary way is used.
type express struct {
	askers, runner *doorbell.Bell
	job            atomic.Pointer[cell]
}

func (e *express) open() {
	if e.askers, e.runner = doorbell.New(), doorbell.New(); e.runner != nil {
		go e.serve()
	}
}

// close does not wait: the goroutine is either about to return, or is an actor's.
func (e *express) close() {
	e.askers.Close()
	e.runner.Close()
}

// start runs an actor that has just become active.
func (e *express) start(c *cell) {
	if !e.runner.Take() {
		go c.runF()
		return
	}
	e.job.Store(c)
	e.runner.Ring()
}

func (e *express) serve() {
	open := true
	defer func() {
		if open { // a handler called runtime.Goexit
			e.runner.Release()
			go e.serve()
		}
	}()
	for open {
		open = e.runner.Wait()
		if c := e.job.Swap(nil); c != nil {
			c.run()
			e.runner.Forget()
			e.runner.Release()
		}
	}
}

// await returns when the ask is done, slow or cancelled, or at once without a bell.
func (e *express) await(ctx context.Context, w *waiter) {
	if !e.askers.Take() {
		return
	}
	e.askers.Forget()
	w.door.Store(e.askers)
	if ctx.Done() != nil {
		defer context.AfterFunc(ctx, w.ring)()
	}
	for !w.done.Load() && w.armed.Load() && ctx.Err() == nil && e.askers.Wait() {
	}
	w.door.Store(nil)
	e.askers.Release()
	w.ring() // for the caller's own wait, which looks at why
}
