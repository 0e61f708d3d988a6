package actor

import (
	"fmt"
	"math"
	"reflect"
	"time"

	"go.uber.org/zap"

	"github.com/vigil/vigil/internal/codec"
	"github.com/vigil/vigil/internal/wire"
)

const (
	maxMessageTypes = 1 << 16
	maxRun          = 256
)

// inbound is the receiving side of one association. Its methods run one at a time.
type inbound struct {
	*peer
	decoder codec.Decoder
	types   []inboundType // by the peer's ID, less one
	target  *cell         // a run of mail for one actor is delivered under one lock
	run     []envelope
}

type inboundType struct {
	name    string
	known   *messageType
	scratch reflect.Value
}

func (in *inbound) Quick() bool { return !messages.userCode.Load() }

func (in *inbound) Flush() {
	if len(in.run) > 0 {
		in.target.offerAll(in.peer, in.run)
		clear(in.run)
	}
	in.target, in.run = nil, in.run[:0]
}

func (in *inbound) Record(record []byte) {
	r := wire.NewReader(record)
	kind := r.Byte()
	if kind >= recCast && kind <= recCall {
		in.mail(kind, &r)
	} else {
		in.Flush() // a down notice, say, follows the actor's last message
		in.control(kind, &r)
	}
	if err := r.Err(); err != nil {
		in.sys.mesh.hub.Malformed(zap.String("peer", in.member.Name), zap.Uint8("record", kind), zap.Error(err))
	}
}

func (in *inbound) control(kind byte, r *wire.Reader) {
	switch kind {
	case recType:
		if id, name := r.Count(maxMessageTypes), r.Text(maxName); id == len(in.types)+1 {
			in.types = append(in.types, inboundType{name: name})
		} else {
			r.Fail()
		}
	case recReply:
		if id, err := r.Uint(), readError(r); r.Err() == nil {
			if request := in.takePending(id); request != nil {
				request.resolve(r.Rest(), err)
			}
		}
	case recSignal:
		in.receiveSignal(r)
	case recSpawn:
		in.receiveSpawn(r)
	case recCancel:
		in.cancelSpawn(r.Uint(), signalKind(r.Byte()))
	case recClaim, recRelease:
		in.sys.names.receive(in.peer, kind, r)
	case recJoin, recLeave:
		in.sys.groups.receive(in.peer, kind, r)
	case recSynced:
		in.synced.Store(true)
	case recPause:
		in.receivePause(r.Uint(), r.Bool())
	case recPeers:
		in.answerPeers(r.Uint())
	default:
		r.Fail()
	}
}

func (in *inbound) mail(kind byte, r *wire.Reader) {
	var env envelope
	to, typeID := r.Uint(), r.Count(len(in.types))
	if kind != recCast {
		left := min(r.Uint(), math.MaxInt64/2000)
		if env.req = (&request{trace: r.Text(maxTrace)}); left > 0 {
			env.req.deadline = in.sys.now() + time.Duration(left)*time.Microsecond
		}
	}
	if kind == recCall {
		env.req.call, env.req.peer, env.req.id, env.req.solo = disowned{}, in.peer, r.Uint(), r.Bool()
	}
	if typeID == 0 || r.Err() != nil {
		r.Fail()
		return
	}
	if err := in.decode(&in.types[typeID-1], r.Rest(), &env); err != nil {
		in.sys.undeliverable(in.sys.pid(to), env, err)
		return
	}
	if in.target == nil || in.target.id != to || len(in.run) == maxRun {
		in.Flush()
		if in.target = in.sys.actors.get(to); in.target == nil {
			in.sys.discard(in.sys.pid(to), env, ErrDead)
			return
		}
	}
	in.run = append(in.run, env)
}

func (in *inbound) decode(t *inboundType, payload []byte, env *envelope) error {
	if t.known == nil {
		if t.known, _ = messages.byName.get(t.name); t.known == nil {
			return fmt.Errorf("%w: call actor.RegisterCall or actor.RegisterCast for %q on node %q too", ErrUnregistered, t.name, in.sys.Name())
		}
		t.scratch = reflect.New(t.known.typ).Elem()
	}
	if env.req.isCall() != (t.known.call != nil) {
		return fmt.Errorf("%w: %q is a call on one node and a cast on the other", ErrWrongType, t.name)
	}
	err := in.decoder.Decode(t.known.plan, payload, t.scratch)
	if err == nil {
		if env.msg = t.scratch.Interface(); env.req.isCall() {
			env.req.call, env.req.typ = t.known.call, t.known
		}
	}
	t.scratch.SetZero()
	if err != nil {
		in.sys.mesh.hub.Malformed(zap.String("peer", in.member.Name), zap.String("type", t.name), zap.Error(err))
		return fmt.Errorf("%w: node %q cannot decode %q: %w", ErrWrongType, in.sys.Name(), t.name, err)
	}
	return nil
}

func (in *inbound) receiveSpawn(r *wire.Reader) {
	p, id, bp := in.peer, r.Uint(), new(blueprint)
	if err := in.decoder.Decode(blueprintPlan, r.Rest(), reflect.ValueOf(bp).Elem()); err != nil || !bp.Parent.IsZero() && bp.Parent.node != p.node {
		r.Fail()
		p.answer(id, nil, wire.ErrMalformed)
		return
	}
	p.sys.observeGeneration(bp.Generation)
	var child PID
	p.sys.build(bp, func(pid PID) {
		child = pid
		p.mu.Lock()
		put(&p.building, id, pid)
		p.mu.Unlock()
		// Even a top-level actor is tied until it answers: nobody else could stop it.
		_ = p.bind(tie{sigAbort, pid.id, bp.Parent.id}) // a record comes before the cleanup
	}, func(pid PID, err error) {
		p.mu.Lock()
		if delete(p.building, id); err != nil || bp.Parent.IsZero() {
			delete(p.ties, tie{sigAbort, child.id, bp.Parent.id})
		}
		p.mu.Unlock()
		p.answer(id, wire.Uint(nil, pid.id), err)
	})
}

func (in *inbound) cancelSpawn(id uint64, kind signalKind) {
	in.mu.Lock()
	pid, building := in.building[id]
	in.mu.Unlock()
	if building && (kind == sigKill || kind == sigAbort) {
		in.sys.route(signal{kind: kind, to: pid})
	}
}

func (in *inbound) Down(cause string, unconfirmed int) { in.sys.mesh.down(in.peer, cause, unconfirmed) }
