package actor

import (
	"context"
	"errors"
	"fmt"
)

// Ref is a PID that knows its actor's type, so that the compiler checks what is
// sent to it. It works alike for local and remote actors.
//
// A local message is not copied: do not change what it points to after sending it.
type Ref[A any] struct {
	_   [0]*A // forbids conversion between refs of different types
	pid PID
}

// RefOf gives a PID a type, unchecked. If the actor is of another type, calls fail
// and casts become dead letters, with ErrWrongType.
func RefOf[A any](p PID) Ref[A] { return Ref[A]{pid: p} }

// PID returns the ref without its type, as a Down or an Exit carries it.
func (r Ref[A]) PID() PID { return r.pid }

// IsZero reports whether r is no actor.
func (r Ref[A]) IsZero() bool { return r.pid.IsZero() }

// Node returns the name of the actor's node.
func (r Ref[A]) Node() string { return r.pid.Node() }

func (r Ref[A]) String() string { return r.pid.String() }

func (r *Ref[A]) setPID(p PID) { r.pid = p }

// Tell sends a message and never blocks. When there is no room it returns
// ErrMailboxFull or ErrBackpressure, and the message is not sent. A nil error means
// that the message will be handled or become a dead letter.
func (r Ref[A]) Tell(msg Cast[A]) error { return r.pid.post(envelope{msg: msg}) }

// Send is Tell that waits for room, for as long as ctx lasts. The context's deadline
// and trace reach the handler.
func (r Ref[A]) Send(ctx context.Context, msg Cast[A]) error {
	env := envelope{msg: msg}
	deadline, timed := ctx.Deadline()
	if trace := TraceFrom(ctx); (timed || trace != "") && !r.IsZero() {
		if env.req = (&request{trace: trace}); timed {
			env.req.deadline = max(deadline.Sub(r.pid.sys.epoch), 1)
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return r.pid.postWhenRoom(ctx, env, r.pid.post(env))
}

// Stop lets the actor handle the mail that it has, stops it for good whatever its
// restart policy, and waits until it is gone. With no deadline it waits 5 s. It is
// no error if the actor had ended already.
func (r Ref[A]) Stop(ctx context.Context) error {
	p := r.pid
	if p.IsZero() {
		return errZeroRef
	}
	if c := p.cell(); c != nil && c.isCaller() {
		return fmt.Errorf("%w: use Context.Stop", ErrSelfAsk)
	}
	ctx, cancel := bounded(ctx)
	defer cancel()
	downs := p.sys.Watch(ctx, p)
	p.sys.route(signal{kind: sigStop, to: p})
	down, ok := <-downs
	if !ok {
		return fmt.Errorf("stop %v: %w", p, ctx.Err())
	}
	if lost, ok := down.Reason.(*NodeError); ok && lost.Event != NodeLeft { //nolint:errorlint // a wrapped one is another node's
		return fmt.Errorf("stop %v: %w", p, lost)
	}
	return nil
}

// Kill crashes the actor with ErrKilled, ahead of its mail, and cannot be trapped.
// A handler that is running has its Context cancelled and must still return. The
// actor's restart policy applies.
func (r Ref[A]) Kill() {
	if !r.IsZero() {
		r.pid.sys.route(signal{kind: sigKill, to: r.pid})
	}
}

// cell returns the actor if it is local and alive.
func (p PID) cell() *cell {
	if !p.isLocal() {
		return nil
	}
	return p.sys.actors.get(p.id)
}

// post offers mail to the actor, wherever it lives.
func (p PID) post(env envelope) (err error) {
	switch s := p.sys; {
	case s == nil:
		return errZeroRef
	case env.msg == nil:
		return errNilMessage
	case p.node == s.self:
		if c := s.actors.get(p.id); c != nil {
			return c.offer(env)
		}
		err = ErrDead
	default:
		if peer, ok := s.peers.get(p.node); ok {
			return peer.post(p.id, env)
		}
		err = &NodeError{Node: p.Node()}
	}
	p.sys.deadLetter(p, env.msg, err)
	return err
}

func noRoom(err error) bool {
	return err != nil && (errors.Is(err, ErrMailboxFull) || errors.Is(err, ErrBackpressure))
}

// postWhenRoom carries on from a post that returned err.
func (p PID) postWhenRoom(ctx context.Context, env envelope, err error) error {
	for ; noRoom(err); err = p.post(env) {
		var waitErr error
		if c := p.cell(); c != nil {
			waitErr = c.awaitRoom(ctx)
		} else if peer, ok := p.sys.peers.get(p.node); ok {
			waitErr = peer.awaitRoom(ctx, p.id)
		}
		if waitErr != nil {
			return fmt.Errorf("%w: %w", err, waitErr)
		}
	}
	return err
}
