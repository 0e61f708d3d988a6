package actor

import (
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/vigil/vigil/internal/codec"
)

// Cast is a message with no reply, for an actor of type A. An error from Handle
// crashes the actor.
type Cast[A any] interface {
	Handle(*Context, A) error
}

// Call is a message with a reply of type R, for an actor of type A. An error from
// Handle goes to the caller, and the actor carries on.
type Call[A, R any] interface {
	Handle(*Context, A) (R, error)
}

// RegisterCast lets messages of type M cross nodes, under a name that every node
// uses for it. Only registered messages can be sent from another node.
//
// It refuses a type that would not arrive as it was sent: one with an unexported
// field, an interface, a channel or a function. Tag such a field `msgpack:"-"` to
// leave it out. Sending a refused type gives the same error again.
func RegisterCast[M Cast[A], A any](name string) error {
	return registerMessage(name, reflect.TypeFor[M](), nil, nil)
}

// RegisterCall is RegisterCast for a call. Its reply type is checked too.
func RegisterCall[M Call[A, R], A, R any](name string) error {
	return registerMessage(name, reflect.TypeFor[M](), reflect.TypeFor[R](), callOf[A, R]{})
}

// caller runs a call whose types only the sender, or the registry, knows.
type caller interface {
	invoke(c *Context, state, msg any) (any, error)
}

type callOf[A, R any] struct{}

func (callOf[A, R]) invoke(c *Context, state, msg any) (any, error) {
	a, ok := state.(A)
	if !ok {
		return nil, wrongActor(msg, state)
	}
	return msg.(Call[A, R]).Handle(c, a)
}

func wrongActor(msg, state any) error {
	return fmt.Errorf("%w: %T is not a message for a %T", ErrWrongType, msg, state)
}

// messageType is a registered message.
type messageType struct {
	id        uint64 // stands for the name on an association; process-wide, from 1
	name      string
	typ       reflect.Type
	plan      *codec.Plan
	reply     *codec.Plan // nil for a cast
	replyType reflect.Type
	call      caller
	refusal   error
}

var messages = struct {
	mu       sync.Mutex
	byName   *registry[*messageType]
	byType   cowMap[reflect.Type, *messageType]
	byID     []*messageType
	userCode atomic.Bool // some message has a decoder of the user's
}{byName: newRegistry[*messageType]("message type")}

func registerMessage(name string, typ, reply reflect.Type, call caller) error {
	messages.mu.Lock()
	defer messages.mu.Unlock()
	if old, ok := messages.byType.get(typ); ok && old.refusal == nil {
		if old.name != name {
			return fmt.Errorf("cannot register %v as %q: it is registered as %q", typ, name, old.name)
		}
		return nil
	}
	t := &messageType{id: uint64(len(messages.byID) + 1), name: name, typ: typ, replyType: reply, call: call}
	var err error
	if t.plan, err = codec.Compile(typ, opaqueRefs); err == nil && reply != nil {
		if t.reply, err = codec.Compile(reply, opaqueRefs); err != nil {
			err = fmt.Errorf("its reply: %w", err)
		}
	}
	if err == nil {
		if t.plan.UserCode {
			messages.userCode.Store(true)
		}
		err = messages.byName.add(name, t, func(_, _ *messageType) bool { return false })
	}
	if err == nil {
		messages.byID = append(messages.byID, t)
	} else {
		t.refusal = fmt.Errorf("cannot register %v: %w", typ, err)
	}
	messages.byType.update(func(m map[reflect.Type]*messageType) { m[typ] = t })
	return t.refusal
}

// messageTypeOf also takes a pointer to a registered type, and the reverse.
func messageTypeOf(msg any) (*messageType, reflect.Value, error) {
	v := reflect.ValueOf(msg)
	t, ok := messages.byType.get(v.Type())
	if !ok && v.Kind() == reflect.Pointer {
		if t, ok = messages.byType.get(v.Type().Elem()); v.IsNil() {
			return nil, v, errNilMessage
		}
		v = v.Elem()
	} else if !ok {
		if t, ok = messages.byType.get(reflect.PointerTo(v.Type())); ok {
			pointer := reflect.New(v.Type())
			pointer.Elem().Set(v)
			v = pointer
		}
	}
	switch {
	case !ok:
		return nil, v, fmt.Errorf("%w: to send %T to another node, call actor.RegisterCall or actor.RegisterCast for it on both", ErrUnregistered, msg)
	case t.refusal != nil:
		return nil, v, fmt.Errorf("%w: %w", ErrUnregistered, t.refusal)
	}
	return t, v, nil
}
