package actor

import (
	"context"
	"fmt"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/vigil/vigil/internal/codec"
	"github.com/vigil/vigil/internal/doorbell"
)

// Ask sends a call and returns its reply. It always returns: with the reply or the
// handler's error, with the context's error (after 5 s if it has no deadline), or at
// once when the actor is dead or its node is lost. It waits for room as Send does.
//
// After a timeout or a lost node, the call may or may not have been handled.
func Ask[A, R any](ctx context.Context, ref Ref[A], msg Call[A, R]) (reply R, err error) {
	w, err := ref.pid.ask(ctx, msg, callOf[A, R]{})
	if err != nil {
		return reply, err
	}
	if err = w.err; err == nil && w.plan != nil {
		reply, err = decodeReply[R](w)
	} else if err == nil {
		reply, _ = w.value.(R) // fails for a nil interface, whose zero value is right
	}
	w.release()
	return reply, err
}

// decodeReply runs on the asker's goroutine, and so holds up nobody else's mail.
func decodeReply[R any](w *waiter) (reply R, err error) {
	if err := w.decoder.Decode(w.plan, w.encoded, reflect.ValueOf(&reply).Elem()); err != nil {
		return *new(R), fmt.Errorf("%w: the reply is no %T: %w", ErrWrongType, reply, err)
	}
	return reply, nil
}

// request is what travels with a message beside the message itself.
type request struct {
	call     caller        // nil for a cast
	deadline time.Duration // since the system's epoch; zero for none
	trace    string

	waiter *waiter // a caller on this node, or else

	peer *peer // one on another
	id   uint64
	typ  *messageType
	solo bool // it waits for nothing else, so latency matters more than batching
}

func (r *request) isCall() bool { return r != nil && r.call != nil }

// finish answers a call. Whoever holds the request does so exactly once.
func (r *request) finish(value any, err error) {
	if r.peer != nil {
		r.peer.reply(r, value, err)
		return
	}
	r.waiter.value = value
	r.waiter.complete(err)
}

// firstNudge is how long an ask waits before it looks up.
const firstNudge = 10 * time.Millisecond

// waiter is a reusable ask in progress. Its timer is left running from one quick ask
// to the next, so that they need not each set and stop one.
type waiter struct {
	req     request
	sys     *ActorSystem
	bell    chan struct{}                 // may ring for no reason
	door    atomic.Pointer[doorbell.Bell] // rung instead, if set
	timer   *time.Timer
	armed   atomic.Bool
	done    atomic.Bool
	pinned  bool // a Reply refers to it, so it is not reused
	value   any
	err     error
	via     *peer // of a remote ask
	plan    *codec.Plan
	encoded []byte
	decoder codec.Decoder
}

func (s *ActorSystem) waiter() *waiter {
	w, ok := s.waiters.Get().(*waiter)
	if !ok {
		w = &waiter{sys: s, bell: make(chan struct{}, 1), decoder: codec.Decoder{Env: s}}
		w.req.waiter = w
		w.armed.Store(true)
		w.timer = time.AfterFunc(firstNudge, func() { w.armed.Store(false); w.ring() })
	}
	return w
}

func (w *waiter) release() {
	if w.pinned || cap(w.encoded) > 64<<10 {
		return
	}
	w.value, w.err, w.via, w.plan = nil, nil, nil, nil
	w.done.Store(false)
	w.sys.waiters.Put(w)
}

func (w *waiter) ring() {
	if door := w.door.Load(); door != nil {
		door.Ring()
		return
	}
	select {
	case w.bell <- struct{}{}:
	default:
	}
}

func (w *waiter) complete(err error) {
	w.err = err
	w.done.Store(true)
	w.ring()
}

// resolve takes a reply from another node.
func (w *waiter) resolve(payload []byte, err error) {
	w.encoded = append(w.encoded[:0], payload...)
	w.complete(err)
}

// ask returns a waiter that is done, or an error.
func (p PID) ask(ctx context.Context, msg any, call caller) (*waiter, error) {
	if p.IsZero() {
		return nil, errZeroRef
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	w := p.sys.waiter()
	w.req.call, w.req.trace = call, TraceFrom(ctx)
	deadline, timed := ctx.Deadline()
	if timed {
		w.req.deadline = max(deadline.Sub(p.sys.epoch), 1)
	} else {
		w.req.deadline = p.sys.now() + defaultTimeout
	}
	env := envelope{msg, &w.req}
	err := p.post(env)
	if noRoom(err) {
		room, cancel := bounded(ctx)
		err = p.postWhenRoom(room, env, err)
		cancel()
	}
	if err == nil {
		if err = w.await(ctx, p, timed); err != nil && w.via != nil {
			w.via.takePending(w.req.id)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("ask %v for %T: %w", p, msg, err)
	}
	return w, nil
}

func (w *waiter) await(ctx context.Context, target PID, timed bool) error {
	if !w.armed.Load() {
		w.armed.Store(true)
		w.timer.Reset(firstNudge)
	}
	if w.via != nil && w.req.solo {
		w.sys.mesh.express.await(ctx, w)
	}
	for cancelled, slow := ctx.Done(), false; ; {
		if cancelled == nil {
			<-w.bell
		} else {
			select {
			case <-w.bell:
			case <-cancelled:
			}
		}
		done := w.done.Load()
		if !done && w.armed.Load() && !slow && ctx.Err() == nil {
			continue
		}
		if slow {
			w.timer.Stop() // the next ask wants a short one
			w.armed.Store(false)
		}
		if done {
			return nil
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if c := target.cell(); !slow && c != nil && c.isCaller() {
			w.req.call = disowned{}
			return ErrSelfAsk
		}
		if slow = true; !timed {
			left := w.req.deadline - w.sys.now()
			if left <= 0 {
				return fmt.Errorf("no reply in %v: %w", defaultTimeout, context.DeadlineExceeded)
			}
			w.timer.Reset(left)
		}
	}
}
