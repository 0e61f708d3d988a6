package actor

import (
	"context"
	"fmt"
	"reflect"
	"sync"

	"github.com/vigil/vigil/internal/codec"
	"github.com/vigil/vigil/internal/names"
)

// Kind is a type of actor that can be started on any node that registered it. A is
// the actor, and P the parameters that its factory takes.
type Kind[A, P any] struct {
	name string
	plan *codec.Plan
	err  error
}

// kind builds the behavior for one set of encoded parameters.
type kind struct {
	signature reflect.Type
	bind      func(s *ActorSystem, params []byte) behavior
}

var kinds = newRegistry[kind]("kind")

// RegisterKind lets nodes spawn actors here with SpawnOn, under a name that every
// node uses. P follows the rules of RegisterCast; use struct{} for no parameters.
// A problem is reported by Err, and by SpawnOn.
func RegisterKind[A, P any](name string, create func(P) A) Kind[A, P] {
	k := KindNamed[A, P](name)
	if k.err == nil && create == nil {
		k.err = fmt.Errorf("the factory of kind %q is nil", name)
	}
	if k.err == nil {
		k.err = kinds.add(name, kind{reflect.TypeOf(create), func(s *ActorSystem, params []byte) behavior {
			return kindBehavior[A, P]{sys: s, plan: k.plan, params: params, build: create}
		}}, func(a, b kind) bool { return a.signature == b.signature })
	}
	return k
}

// KindNamed refers to a kind that only other nodes register.
func KindNamed[A, P any](name string) Kind[A, P] {
	k := Kind[A, P]{name: name, err: checkName("kind", name)}
	if k.err == nil {
		if k.plan, k.err = codec.Compile(reflect.TypeFor[P](), opaqueRefs); k.err != nil {
			k.err = fmt.Errorf("the parameters of kind %q: %w", name, k.err)
		}
	}
	return k
}

// Err says why the kind cannot be used, or is nil.
func (k Kind[A, P]) Err() error {
	if k.err == nil && k.plan == nil {
		return fmt.Errorf("%w: get a Kind from RegisterKind", ErrUnknownKind)
	}
	return k.err
}

// kindBehavior decodes the parameters for each incarnation, so that none sees what
// an earlier one changed.
type kindBehavior[A, P any] struct {
	factory[A]
	sys    *ActorSystem
	plan   *codec.Plan
	params []byte
	build  func(P) A
}

func (b kindBehavior[A, P]) create() (any, error) {
	var params P
	d := codec.Decoder{Env: b.sys}
	if err := d.Decode(b.plan, b.params, reflect.ValueOf(&params).Elem()); err != nil {
		return nil, fmt.Errorf("%w: the parameters are no %T: %w", ErrWrongType, params, err)
	}
	return checkState(b.build(params))
}

// blueprint is all that a node needs to start an actor. Its field names are part of
// the wire protocol.
type blueprint struct {
	Kind       string
	Type       string
	Params     []byte
	Options    options
	Parent     PID
	Generation uint64
	Heritage   names.Heritage
	Placement  Placement `msgpack:"-"`
	attempt    *attempt  `msgpack:"-"`
}

// supersede makes the next start outrank every copy so far.
func (bp *blueprint) supersede(s *ActorSystem) {
	bp.Generation = s.nextGeneration()
	bp.Heritage.Rank = bp.Generation
}

var blueprintPlan = mustCompile[blueprint]()

// mustCompile is for the runtime's own types, which a test shows to compile.
func mustCompile[T any]() *codec.Plan {
	plan, err := codec.Compile(reflect.TypeFor[T](), opaqueRefs)
	if err != nil {
		panic(err)
	}
	return plan
}

// SpawnOn starts an actor of a registered kind on a node that fits the placement, and
// waits for its Init: for as long as ctx lasts, or 5 s if that has no deadline. If it
// fails, nothing is left behind, unless a top-level actor's node was lost as it answered.
//
// A child is supervised like a local one, and stops if its parent's node is lost. If
// its own node is lost, it starts again on one that fits, or waits for one, and its
// name follows it. A top-level actor stays where it is, and owes this node nothing.
func SpawnOn[A, P any](ctx context.Context, parent Parent, where Placement, kind Kind[A, P], params P, opts ...Option) (Ref[A], error) {
	l, err := newLineage(parent, opts)
	if err == nil {
		err = kind.Err()
	}
	bp := &blueprint{Kind: kind.name, Type: typeName[A](), Parent: l.parent, Heritage: l.heritage, Placement: where}
	if err == nil {
		bp.Params, err = kind.plan.Append(nil, reflect.ValueOf(&params).Elem())
	}
	var pid PID
	if err == nil {
		pid, err = l.launch(ctx, bp)
	}
	if err != nil {
		return Ref[A]{}, fmt.Errorf("spawn kind %q on %v: %w", kind.name, where, err)
	}
	return RefOf[A](pid), nil
}

func (l lineage) launch(ctx context.Context, bp *blueprint) (pid PID, err error) {
	if l.sys.isStopping() {
		return pid, ErrShutdown
	}
	ctx, cancel := bounded(ctx)
	defer cancel()
	bp.Options, bp.Generation, bp.attempt = *l.opts, l.sys.nextGeneration(), new(attempt)

	var outcome sync.Once // the start's, or the context's
	done := make(chan struct{})
	l.sys.launch(bp, func(started PID, startErr error) {
		wanted := false
		outcome.Do(func() {
			if wanted, pid, err = true, started, startErr; err == nil {
				l.family.adopt(pid, l.opts, bp.Generation, bp)
			}
			close(done)
		})
		if !wanted && startErr == nil {
			l.disown(started)
		}
	})
	select {
	case <-done:
	case <-ctx.Done():
		outcome.Do(func() {
			err = ctx.Err()
			bp.attempt.interrupt(sigAbort)
		})
	}
	return pid, err
}

// disown ends an actor whose start crossed with the spawner's giving up. The spawner was
// told that it failed, so no link may fire.
func (l lineage) disown(started PID) {
	if link := l.sys.adopt(l.opts.Link); link.isLocal() {
		l.sys.route(signal{kind: sigUnlink, from: started, to: link})
		l.sys.route(signal{kind: sigUnlink, from: link, to: started})
	}
	l.sys.route(signal{kind: sigAbort, to: started})
}

// build starts a blueprint on this node. Published is called before any user code, unless
// the start is refused. Born is called once, with the outcome.
func (s *ActorSystem) build(bp *blueprint, published func(PID), born func(PID, error)) {
	k, ok := kinds.get(bp.Kind)
	if !ok {
		born(PID{}, fmt.Errorf("%w: call actor.RegisterKind for %q on node %q", ErrUnknownKind, bp.Kind, s.Name()))
		return
	}
	c := s.newCell(k.bind(s, bp.Params), &bp.Options, bp.Parent, bp.Heritage, bp.Generation)
	c.mine().born = func(pid PID, err error) {
		if err != nil && !s.isStopping() {
			err = startError{err}
		}
		born(pid, err)
	}
	err := bp.Options.validate(!bp.Parent.IsZero())
	if have := c.behavior.typeName(); have != bp.Type {
		err = fmt.Errorf("%w: on node %q the kind %q is a %s, not a %s", ErrWrongType, s.Name(), bp.Kind, have, bp.Type)
	}
	if err == nil {
		err = c.publish()
	}
	if err != nil {
		go born(PID{}, err) // not on this stack: a supervisor may retry without end
		return
	}
	published(c.pid())
	go c.runF()
}
