package sessions

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
	"github.com/vigil/vigil/internal/bubble"
)

type worker struct{ stopped chan struct{} }

func (w *worker) Terminate(*actor.Context, error) { close(w.stopped) }

// do runs a function in the worker.
type do func(*actor.Context) error

func (f do) Handle(c *actor.Context, _ *worker) error { return f(c) }

// bound is a session with an actor.
type bound struct {
	sys     *actor.ActorSystem
	m       *Manager[int]
	conn    *fakeConn
	session *Session[int]
	ref     actor.Ref[*worker]
	stopped chan struct{}
	removed removals
}

func bind(t *testing.T) *bound {
	b := &bound{sys: startSystem(t), conn: &fakeConn{}, stopped: make(chan struct{})}
	var err error
	b.m, err = Start(b.sys, Config[int]{OnRemove: b.removed.record})
	must(t, err)
	b.ref, err = actor.Spawn(b.sys, func() *worker { return &worker{stopped: b.stopped} })
	must(t, err)
	b.session = add(t, b.m, "a", b.conn)
	must(t, Bind(b.session, b.ref))
	return b
}

func TestSessionAndActorEndTogether(t *testing.T) {
	for name, c := range map[string]struct {
		cause func(*bound) error
		want  Reason
	}{
		"the connection dies": {func(b *bound) error { b.conn.dead.Store(true); return nil }, Dead},
		"the actor crashes": {func(b *bound) error {
			return b.ref.Tell(do(func(*actor.Context) error { return errors.New("crash") }))
		}, ActorStopped},
		"the actor removes it": {func(b *bound) error {
			return b.ref.Tell(do(func(*actor.Context) error { b.session.Remove(); return nil }))
		}, Removed},
		"the manager stops": {func(b *bound) error { return b.m.Stop(context.Background()) }, ManagerStopped},
		"the system stops":  {func(b *bound) error { return b.sys.Shutdown(context.Background()) }, ManagerStopped},
	} {
		t.Run(name, func(t *testing.T) {
			bubble.Test(t, func(t *testing.T) {
				b := bind(t)
				pass(interval)
				b.removed.want(t)
				must(t, c.cause(b))
				pass(interval)
				b.removed.want(t, "a "+string(c.want))
				select {
				case <-b.stopped:
				default:
					t.Error("the actor runs on")
				}
				if err := Bind(b.session, b.ref); !errors.Is(err, ErrEnded) || b.conn.closes.Load() != 1 {
					t.Errorf("%d closes; Bind: %v", b.conn.closes.Load(), err)
				}
			})
		})
	}
}

func TestStuckActorIsKilled(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		b := bind(t)
		must(t, b.ref.Tell(do(func(c *actor.Context) error { <-c.Context().Done(); return nil })))
		down := b.sys.Watch(t.Context(), b.ref)
		b.session.Remove()
		pass(stopWait)
		select {
		case <-down:
		default:
			t.Error("the actor runs on")
		}
	})
}

func TestStopWaitsForCallbacksAndRefusesMore(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var removed removals
		m := start(t, Config[int]{OnRemove: func(s *Session[int], why Reason) {
			time.Sleep(time.Second)
			removed.record(s, why)
		}})
		add(t, m, "a", &fakeConn{})
		must(t, m.Stop(t.Context()))
		removed.want(t, "a manager_stopped")
		if _, err := m.Add("b", &fakeConn{}, 0); !errors.Is(err, ErrStopped) {
			t.Errorf("Add: %v", err)
		}
		must(t, m.Stop(t.Context()))
	})
}

func TestBindRefusesAZeroRef(t *testing.T) {
	s := add(t, start(t, Config[int]{}), "a", &fakeConn{})
	if err := Bind(s, actor.Ref[*worker]{}); err == nil || s.Reason() != "" {
		t.Errorf("Bind: %v; reason %q", err, s.Reason())
	}
}

func TestActorOnAnotherNode(t *testing.T) {
	actortest.Run(t, []string{"front", "back", "doomed"}, func(t *testing.T, cluster *actortest.Cluster) {
		var removed removals
		m, err := Start(cluster.Node("front"), Config[int]{OnRemove: removed.record})
		must(t, err)
		bindOn := func(node, id string, conn Conn) <-chan actor.Down {
			_, err := actor.Spawn(cluster.Node(node), func() *worker { return &worker{stopped: make(chan struct{})} }, actor.Named(id))
			must(t, err)
			ref, err := actor.Lookup[*worker](t.Context(), cluster.Node("front"), id)
			must(t, err)
			must(t, Bind(add(t, m, id, conn), ref))
			return cluster.Node(node).Watch(t.Context(), ref)
		}
		conn := &fakeConn{}
		a, b := bindOn("back", "a", conn), bindOn("back", "b", &fakeConn{})
		bindOn("doomed", "c", &fakeConn{})

		conn.dead.Store(true)
		cluster.Kill("doomed")
		pass(interval + time.Second)
		removed.want(t, "a dead", "c actor_stopped")
		if len(a) != 1 || len(b) != 0 {
			t.Errorf("down notices: %d for the dead session, %d for the live one", len(a), len(b))
		}
		cluster.Leave("front")
		if pass(time.Second); len(b) != 1 {
			t.Error("the actor outlived its session's node")
		}
	})
}
