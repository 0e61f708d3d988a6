package actor

import (
	"context"
	"fmt"
	"sync"
)

// Watch asks for one call of OnDown when the target ends for good or its node is
// lost, after the target's last message. If it is gone already, that comes at once.
// Watching twice is watching once, and the watch ends if this actor restarts.
//
// It fails if the actor is no DownHandler or the target is zero.
func (c *Context) Watch(target Addressable) error {
	cell := c.cell
	p := cell.sys.adopt(target)
	if _, ok := cell.state.(DownHandler); !ok {
		return fmt.Errorf("%T cannot watch: give it the method OnDown(*actor.Context, actor.Down) error", cell.state)
	}
	if p.IsZero() {
		return errZeroRef
	}
	if o := cell.mine(); o.watching[p] == 0 {
		// The token tells this watch's notice from that of an earlier one.
		token := cell.sys.tokens.Add(1)
		put(&o.watching, p, token)
		cell.sys.route(signal{kind: sigWatch, from: cell.pid(), to: p, num: token})
	}
	return nil
}

// Unwatch ends a watch. No OnDown follows, even if the notice is in the mailbox.
func (c *Context) Unwatch(target Addressable) {
	cell := c.cell
	p := cell.sys.adopt(target)
	if token := cell.mine().watching[p]; token != 0 {
		delete(cell.own.watching, p)
		cell.sys.route(signal{kind: sigUnwatch, from: cell.pid(), to: p, num: token})
	}
}

type downNotice struct {
	Down
	token uint64
}

func (n *downNotice) deliver(c *cell) error {
	if token, watched := c.mine().watching[n.Actor]; !watched || token != n.token {
		return nil
	}
	delete(c.own.watching, n.Actor)
	return c.state.(DownHandler).OnDown(&c.ctx, n.Down)
}

// Watch is a watch from outside any actor. The channel gives one Down and is closed.
// If ctx ends first, it is closed with none.
func (s *ActorSystem) Watch(ctx context.Context, target Addressable) <-chan Down {
	downs, p := make(chan Down, 1), s.adopt(target)
	if p.IsZero() {
		downs <- Down{Reason: errZeroRef}
		close(downs)
		return downs
	}
	token := s.tokens.Add(1)
	watch := signal{kind: sigWatch, from: s.pid(token << slotBits), to: p, num: token}
	unwatch := watch
	unwatch.kind = sigUnwatch

	s.observers.mu.Lock()
	put(&s.observers.waiting, watch.from.id, observer{downs, context.AfterFunc(ctx, func() {
		if o, ok := s.observers.take(watch.from.id); ok {
			close(o.downs)
			s.route(unwatch)
		}
	})})
	s.observers.mu.Unlock()
	if s.route(watch); ctx.Err() != nil {
		s.route(unwatch) // the first may have overtaken the watch
	}
	return downs
}

// observers are the watchers that are no actors.
type observers struct {
	mu      sync.Mutex
	waiting map[uint64]observer
}

type observer struct {
	downs   chan Down
	release func() bool
}

func (t *observers) take(id uint64) (observer, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	o, ok := t.waiting[id]
	delete(t.waiting, id)
	return o, ok
}

func (t *observers) resolve(id uint64, down Down) {
	if o, ok := t.take(id); ok {
		o.release()
		o.downs <- down
		close(o.downs)
	}
}
