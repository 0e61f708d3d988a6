package actor

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/vigil/vigil/internal/names"
)

// Parent is where an actor is spawned: an *ActorSystem for a top-level actor, or an
// actor's *Context for a supervised child.
type Parent interface {
	// place returns the system, and the parent's cell if there is one.
	place() (*ActorSystem, *cell)
}

func (s *ActorSystem) place() (*ActorSystem, *cell) { return s, nil }
func (c *Context) place() (*ActorSystem, *cell)     { return c.cell.sys, c.cell }

// lineage is what a spawn needs to know of its parent.
type lineage struct {
	sys      *ActorSystem
	parent   PID
	family   *family // nil at the top level
	opts     *options
	heritage names.Heritage
}

func newLineage(parent Parent, opts []Option) (l lineage, err error) {
	var owner *cell
	if parent != nil {
		l.sys, owner = parent.place()
	}
	switch {
	case l.sys == nil:
		return l, errors.New("the parent is nil: pass an *ActorSystem or a *Context")
	case owner != nil && owner.phase >= ending:
		return l, fmt.Errorf("%w: the parent is terminating", ErrShutdown)
	case owner != nil:
		l.parent, l.family = owner.pid(), owner.family()
	}
	if l.opts, err = newOptions(opts, owner != nil); owner != nil {
		l.heritage = owner.bequeath(l.opts.Name, l.family)
	}
	return l, err
}

// bequeath gives a new child its place: by its name, or else by its turn.
func (c *cell) bequeath(name string, children *family) names.Heritage {
	if name == "" {
		children.mu.Lock()
		name = "\x00" + strconv.Itoa(children.spawned)
		children.mu.Unlock()
	}
	heritage := c.heritage.Below(name)
	if c.restarts.Load() > 0 {
		heritage.Rank = c.generation.Load()
	}
	return heritage
}

// Spawn starts an actor on this node. The factory makes its state, now and at each
// restart. Spawn returns once Init has; if that fails, nothing is left behind.
func Spawn[A any](parent Parent, create func() A, opts ...Option) (Ref[A], error) {
	l, err := newLineage(parent, opts)
	if err == nil && create == nil {
		err = errors.New("the factory is nil")
	}
	var pid PID
	if err == nil {
		pid, err = l.spawn(factory[A](create))
	}
	if err != nil {
		return Ref[A]{}, fmt.Errorf("spawn %s: %w", typeName[A](), err)
	}
	return RefOf[A](pid), nil
}

func (l lineage) spawn(b behavior) (PID, error) {
	state, err := l.sys.createState(b)
	if err != nil {
		return PID{}, err
	}
	c := l.sys.newCell(b, l.opts, l.parent, l.heritage, l.sys.nextGeneration())
	c.setState(state)
	if err := c.publish(); err != nil {
		return PID{}, err
	}
	_, hasInit := state.(Initializer)
	_, hasContinue := state.(Continuer)
	if hasInit || hasContinue || l.opts.IdleTimeout > 0 {
		return l.awaitBirth(c)
	}
	// No user code has to run, so no goroutine is needed before the first mail.
	c.phase = running
	l.family.adopt(c.pid(), l.opts, c.generation.Load(), nil)
	c.linkAtBirth()
	c.mu.Lock()
	if c.active = false; c.queue.Len() > 0 || c.closed || c.alert.Load() {
		c.unlockAndWake()
	} else {
		c.mu.Unlock()
	}
	return c.pid(), nil
}

func (l lineage) awaitBirth(c *cell) (PID, error) {
	result := make(chan error, 1)
	c.mine().born = func(pid PID, err error) {
		if err == nil {
			l.family.adopt(pid, l.opts, c.generation.Load(), nil)
		}
		result <- err
	}
	go c.runF()
	if err := <-result; err != nil {
		return PID{}, err
	}
	return c.pid(), nil
}

func (s *ActorSystem) createState(b behavior) (state any, err error) {
	defer func() {
		if r := recover(); r != nil {
			err = s.panicError(r)
		}
	}()
	return b.create()
}

// publish gives the cell its ID and its name.
func (c *cell) publish() error {
	if err := c.sys.actors.add(c); err != nil {
		return err
	}
	if c.opts.Name == "" {
		return nil
	}
	c.listed = true
	err := c.sys.names.claim(c, c.opts.Name)
	if err != nil {
		c.sys.actors.hide(c)
		c.sys.actors.remove(c)
	}
	return err
}
