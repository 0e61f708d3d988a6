package actor

import (
	"errors"
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vigil/vigil/cluster"
	"github.com/vigil/vigil/internal/association"
	"github.com/vigil/vigil/internal/codec"
	"github.com/vigil/vigil/internal/wire"
)

// peer is the sending side of one association, and all that depends on it.
type peer struct {
	sys       *ActorSystem
	link      *association.Association
	node      node
	member    cluster.Member
	since     time.Time
	announced atomic.Uint64 // the message types up to this ID are known to it
	synced    atomic.Bool
	anyPaused atomic.Bool

	mu       sync.Mutex
	lost     *NodeError
	lastID   uint64
	pending  map[uint64]resolver
	paused   map[uint64]chan struct{} // its actors whose mailboxes are full
	building map[uint64]PID           // the actors that it spawned here and whose Init runs, by request
	ties     map[tie]uint64
}

// resolver takes the reply to a request, and must not keep the payload.
type resolver interface {
	resolve(payload []byte, err error)
}

type resolverFunc func([]byte, error)

func (f resolverFunc) resolve(payload []byte, err error) { f(payload, err) }

func (p *peer) pid(id uint64) PID { return PID{p.sys, p.node, id} }

// tell sends one of the runtime's own records. If that fails, the association has
// ended, and its cleanup makes up for the record.
func (p *peer) tell(record []byte) { _ = p.link.Send(record, association.Signal) }

func (s *ActorSystem) tellPeers(record []byte) {
	for _, p := range s.peers.all() {
		p.tell(record)
	}
}

var scratches = sync.Pool{New: func() any { return new([]byte) }}

func recycleScratch(scratch *[]byte, record []byte) {
	if cap(record) <= 1<<20 {
		*scratch = record[:0]
	}
	scratches.Put(scratch)
}

func (p *peer) appendPayload(b []byte, plan *codec.Plan, v reflect.Value) ([]byte, error) {
	start := len(b)
	b, err := plan.Append(b, v)
	if err != nil {
		return nil, fmt.Errorf("encode %v: %w", v.Type(), err)
	}
	if size, limit := len(b)-start, p.link.MaxRecord-recordOverhead; size > limit {
		return nil, fmt.Errorf("%w: this %v takes %d bytes and the limit to node %q is %d: split it, or raise MaxMessageSize on both nodes",
			ErrTooLarge, v.Type(), size, p.member.Name, limit)
	}
	return b, nil
}

// post sends mail to one of the peer's actors.
func (p *peer) post(to uint64, env envelope) error {
	t, v, err := messageTypeOf(env.msg)
	if err != nil {
		return err
	}
	if t.id > p.announced.Load() {
		p.announce()
	}
	if p.anyPaused.Load() && p.pause(to) != nil {
		p.sys.fullRefusals.Add(1)
		return ErrMailboxFull
	}
	scratch := scratches.Get().(*[]byte)
	b, mode, req := wire.Uint(wire.Uint(append(*scratch, recCast), to), t.id), association.Counted, env.req
	if req != nil {
		// The time left, not the time of day, so that clocks need not agree.
		var left time.Duration
		if b[0] = recTimedCast; req.deadline != 0 {
			left = max(req.deadline-p.sys.now(), time.Microsecond)
		}
		b = wire.String(wire.Uint(b, uint64(left.Microseconds())), req.trace)
	}
	if req.isCall() {
		req.waiter.via, req.waiter.plan = p, t.reply
		if req.id, req.solo, err = p.addPending(req.waiter); req.solo {
			mode = association.Now
		} else {
			mode = 0
		}
		b[0] = recCall
		b = wire.Bool(wire.Uint(b, req.id), req.solo)
	}
	if err == nil {
		b, err = p.appendPayload(b, t.plan, v)
	}
	if err == nil {
		err = p.sendError(p.link.Send(b, mode))
	}
	recycleScratch(scratch, b)
	if err != nil {
		return p.postFailed(to, env, err)
	}
	return nil
}

func (p *peer) postFailed(to uint64, env envelope, err error) error {
	if env.req.isCall() && env.req.id != 0 {
		if errors.Is(err, ErrNodeLost) || p.takePending(env.req.id) == nil {
			return nil // the cleanup answers it, with the cause
		}
	}
	if errors.Is(err, ErrNodeLost) {
		p.sys.deadLetter(p.pid(to), env.msg, err)
	}
	return err
}

func (p *peer) sendError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, association.ErrFull):
		return ErrBackpressure
	}
	return &NodeError{Node: p.member.Name}
}

// announce sends the names of the message types that the peer has not heard of.
func (p *peer) announce() {
	messages.mu.Lock()
	defer messages.mu.Unlock()
	for _, t := range messages.byID[p.announced.Load():] {
		p.tell(wire.String(wire.Uint([]byte{recType}, t.id), t.name))
	}
	p.announced.Store(uint64(len(messages.byID)))
}

// addPending also reports whether the request is the only one.
func (p *peer) addPending(r resolver) (id uint64, solo bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.lost != nil {
		return 0, false, p.lost
	}
	p.lastID++
	put(&p.pending, p.lastID, r)
	return p.lastID, len(p.pending) == 1, nil
}

func (p *peer) takePending(id uint64) resolver {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.pending[id]
	delete(p.pending, id)
	return r
}

// reply answers one of the peer's calls. A reply that cannot be sent becomes an error
// for the caller.
func (p *peer) reply(req *request, value any, err error) {
	mode := association.Reply
	if req.solo {
		mode |= association.Now
	}
	if err == nil {
		scratch := scratches.Get().(*[]byte)
		b := appendError(wire.Uint(append(*scratch, recReply), req.id), nil)
		if v := reflect.ValueOf(value); v.IsValid() && v.Type() == req.typ.replyType {
			b, err = p.appendPayload(b, req.typ.reply, v)
		} else {
			b, err = p.appendPayload(b, req.typ.reply, reflect.Zero(req.typ.replyType)) // an interceptor skipped the handler
		}
		if err == nil {
			err = p.sendError(p.link.Send(b, mode))
		}
		recycleScratch(scratch, b)
	}
	if err != nil {
		p.answer(req.id, nil, err)
	}
}

func (p *peer) answer(id uint64, payload []byte, err error) {
	p.tell(append(appendError(wire.Uint([]byte{recReply}, id), err), payload...))
}

// spawn asks the peer to build a blueprint. Born is called once, with the outcome.
func (p *peer) spawn(bp *blueprint, born func(PID, error)) {
	payload, err := p.appendPayload(nil, blueprintPlan, reflect.ValueOf(bp).Elem())
	var id uint64
	if err == nil {
		id, _, err = p.addPending(resolverFunc(func(reply []byte, err error) {
			r := wire.NewReader(reply)
			child := p.pid(r.Uint())
			if err == nil {
				err = r.Err()
			}
			if err == nil && !bp.Parent.IsZero() {
				_ = p.bind(tie{sigLost, bp.Parent.id, child.id}) // a reply comes before the cleanup
			}
			born(child, err)
		}))
	}
	if err != nil {
		born(PID{}, err)
		return
	}
	p.tell(append(wire.Uint([]byte{recSpawn}, id), payload...))
	bp.attempt.reach(func(kind signalKind) { p.tell(append(wire.Uint([]byte{recCancel}, id), byte(kind))) })
}
