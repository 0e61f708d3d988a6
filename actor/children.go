package actor

import (
	"cmp"
	"slices"
)

// Child describes a supervised child.
type Child struct {
	// Origin is the PID that it was spawned with, which identifies it for life.
	Origin PID
	// Actor is its latest PID. It differs from Origin once the child has moved.
	Actor      PID
	Name       string
	Generation uint64
	// Running is false while it waits for a restart, or for a node.
	Running bool
}

// Children returns the actor's children, in the order that they were spawned.
func (c *Context) Children() []Child {
	f := c.cell.family()
	f.mu.Lock()
	var children []*child
	for pid, ch := range f.byPID {
		if pid == ch.Origin {
			children = append(children, ch)
		}
	}
	slices.SortFunc(children, func(a, b *child) int { return cmp.Compare(a.order, b.order) })
	list := make([]Child, len(children))
	for i, ch := range children {
		list[i] = ch.Child
	}
	f.mu.Unlock()
	return list
}

// StopChild removes a child, by its Origin or its latest PID, without waiting. The
// child handles its mail first, and is killed after its StopTimeout. It reports
// whether the target is a child of this actor.
func (c *Context) StopChild(target Addressable) (found bool) {
	f, pid := c.cell.family(), c.cell.sys.adopt(target)
	f.do(func() {
		if ch := f.byPID[pid]; ch != nil {
			found = true
			f.perform(f.policy.Retire(ch))
		}
	})
	return found
}

// family returns the supervisor of this incarnation's children.
func (c *cell) family() *family {
	incarnation := c.mine().incarnation
	_, listens := c.state.(ChildHandler)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.share().family == nil {
		c.shared.family = newFamily(c, c.opts.ChildPolicy)
		c.shared.family.listens, c.shared.family.incarnation = listens, incarnation
	}
	return c.shared.family
}

type childNotice struct {
	ChildEvent
	bornIn uint32
}

func (n *childNotice) deliver(c *cell) error {
	if n.bornIn != c.own.incarnation {
		return nil
	}
	return c.state.(ChildHandler).OnChild(&c.ctx, n.ChildEvent)
}
