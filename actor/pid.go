package actor

import (
	"fmt"
	"reflect"
	"unique"

	"github.com/vigil/vigil/internal/codec"
	"github.com/vigil/vigil/internal/wire"
)

type nodeID struct {
	name string
	boot uint64
}

// node is one boot of one node.
type node = unique.Handle[nodeID]

// PID identifies an actor of any type. It is comparable, can travel in messages,
// stays valid across a restart in place, and never reaches an actor of a later boot
// of its node. The zero PID is no actor.
//
// A PID belongs to the system that handed it out, and sends through that system.
// Compare only PIDs from the same one.
type PID struct {
	sys  *ActorSystem
	node node
	id   uint64
}

// Addressable is a PID, a Ref or an actor's own Context.
type Addressable interface{ PID() PID }

// PID returns p.
func (p PID) PID() PID { return p }

// IsZero reports whether p is no actor.
func (p PID) IsZero() bool { return p.sys == nil }

// Node returns the name of the actor's node.
func (p PID) Node() string {
	if p.IsZero() {
		return ""
	}
	return p.node.Value().name
}

// String is for people: the node, and a number that is unique within its boot.
func (p PID) String() string {
	if p.IsZero() {
		return "<none>"
	}
	return fmt.Sprintf("%s/%d", p.Node(), p.id>>slotBits)
}

func (p PID) isLocal() bool { return p.sys != nil && p.node == p.sys.self }

// adopt returns the target's PID as this system would have handed it out.
func (s *ActorSystem) adopt(target Addressable) (p PID) {
	if target != nil {
		p = target.PID()
	}
	if !p.IsZero() {
		p.sys = s
	}
	return p
}

func (s *ActorSystem) pid(id uint64) PID { return PID{s, s.self, id} }

func appendPID(b []byte, p PID) []byte {
	if b = wire.Uint(b, p.id); p.id == 0 {
		return b
	}
	n := p.node.Value()
	return wire.String(wire.Fixed(b, n.boot), n.name)
}

func (s *ActorSystem) readPID(r *wire.Reader) PID {
	id := r.Uint()
	if id == 0 {
		return PID{}
	}
	return PID{s, unique.Make(nodeID{boot: r.Fixed(), name: r.Text(maxName)}), id}
}

type pidSetter interface{ setPID(PID) }

func (p *PID) setPID(to PID) { *p = to }

var refCoder = codec.Opaque{
	Append: func(b []byte, v reflect.Value) []byte { return appendPID(b, v.Interface().(Addressable).PID()) },
	Set: func(env any, data []byte, v reflect.Value) error {
		r := wire.NewReader(data)
		v.Addr().Interface().(pidSetter).setPID(env.(*ActorSystem).readPID(&r))
		return r.Err()
	},
}

// opaqueRefs matches PID and Ref, but not a user's struct that embeds one.
func opaqueRefs(t reflect.Type) *codec.Opaque {
	if t.PkgPath() == reflect.TypeFor[PID]().PkgPath() && reflect.PointerTo(t).Implements(reflect.TypeFor[pidSetter]()) {
		return &refCoder
	}
	return nil
}
