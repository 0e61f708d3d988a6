package actor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Stash puts the message that is being handled aside, until Unstash. What the handler
// of a stashed call returns is ignored, and its caller goes on waiting. A restart
// unstashes everything; if the actor ends instead, callers get ErrDead.
//
// It fails with ErrStashFull at the StashLimit, and in a hook.
func (c *Context) Stash() error {
	cell := c.cell
	s := &cell.mine().stash
	switch limit := cmp.Or(cell.opts.StashLimit, defaultStash); {
	case !cell.handlingMessage():
		return errors.New("only a message can be stashed, from its Handle method")
	case cell.kept:
		return errors.New("the message is stashed or deferred already")
	case len(s.held) >= limit:
		return fmt.Errorf("%w: its limit is %d", ErrStashFull, limit)
	}
	cell.kept = true
	s.hold(cell.current)
	return nil
}

// Unstash makes the oldest stashed message the next to be handled, ahead of the
// mailbox. It reports whether there was one.
func (c *Context) Unstash() bool { return c.cell.mine().stash.restoreOne() }

// UnstashAll does so with every stashed message, in their order.
func (c *Context) UnstashAll() { c.cell.mine().stash.restoreAll() }

func (c *cell) handlingMessage() bool {
	switch n := c.current.msg.(type) {
	case *timerNotice:
		return n.msg != nil
	case *taskNotice:
		return true
	}
	return c.current.msg != nil && c.current.req != isNotice
}

// stash numbers messages as they are first stashed, and keeps both lists in that
// order however often they go round.
type stash struct {
	held, restored []stashed
	last           uint64
	current        uint64 // the number of the message being handled, if it was restored
}

type stashed struct {
	envelope
	number uint64
}

func insertInOrder(list []stashed, item stashed) []stashed {
	at, _ := slices.BinarySearchFunc(list, item, func(a, b stashed) int { return cmp.Compare(a.number, b.number) })
	return slices.Insert(list, at, item)
}

func popFront(list *[]stashed) stashed {
	item := (*list)[0]
	(*list)[0] = stashed{}
	if *list = (*list)[1:]; len(*list) == 0 {
		*list = nil
	}
	return item
}

func (s *stash) hold(env envelope) {
	if s.current == 0 {
		s.last++
		s.current = s.last
	}
	s.held = insertInOrder(s.held, stashed{env, s.current})
}

func (s *stash) restoreOne() bool {
	if len(s.held) == 0 {
		return false
	}
	s.restored = insertInOrder(s.restored, popFront(&s.held))
	return true
}

func (s *stash) restoreAll() {
	for s.restoreOne() {
	}
}

func (s *stash) next() (envelope, bool) {
	if s.current = 0; len(s.restored) == 0 {
		return envelope{}, false
	}
	item := popFront(&s.restored)
	s.current = item.number
	return item.envelope, true
}

// dropCurrent takes the message that is being handled back out, and reports whether it
// was in.
func (s *stash) dropCurrent() bool {
	before := len(s.held) + len(s.restored)
	isCurrent := func(item stashed) bool { return item.number == s.current }
	s.held, s.restored = slices.DeleteFunc(s.held, isCurrent), slices.DeleteFunc(s.restored, isCurrent)
	return len(s.held)+len(s.restored) < before
}
