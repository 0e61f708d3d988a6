package supervision

import (
	"math/rand/v2"
	"slices"
	"time"
)

// Verb is the kind of an Action.
type Verb uint8

const (
	// Start the child, then call Started, or Exited if it could not.
	Start Verb = iota
	// Suspend the child for a restart, then call Exited.
	Suspend
	// Stop the child for good, then call Remove.
	Stop
	// Wait until Action.Until, then call Due.
	Wait
	// Escalate: the child took the supervisor past its limit of restarts. The
	// supervisor starts nothing more, and its owner should crash.
	Escalate
)

// Action is one thing for the caller to do.
type Action[C comparable] struct {
	Verb  Verb
	Child C
	Until time.Time
}

type state uint8

const (
	running state = iota
	starting
	suspending
	stopping
	down
)

type child[C comparable] struct {
	id         C
	prev, next *child[C]
	restart    Restart
	state      state
	doomed     bool // must go down before its group starts again
	waiting    bool // in backoff
	crashes    int  // in a row
	since      time.Time
}

// Supervisor is the state machine for one parent, whose children are values of
// type C. It is not safe for concurrent use.
type Supervisor[C comparable] struct {
	policy      Policy
	random      *rand.Rand
	children    map[C]*child[C]
	first, last *child[C]
	restarts    []time.Time
	escalated   bool
	closing     bool
}

// New returns a supervisor with no children. The seed drives the jitter.
func New[C comparable](policy Policy, seed uint64) *Supervisor[C] {
	return &Supervisor[C]{policy: policy.withDefaults(), random: rand.New(rand.NewPCG(seed, 0)), children: map[C]*child[C]{}}
}

// Add appends a child that is running.
func (s *Supervisor[C]) Add(id C, restart Restart, now time.Time) {
	if s.children[id] != nil {
		return
	}
	c := &child[C]{id: id, restart: restart, since: now, prev: s.last}
	if s.last == nil {
		s.first = c
	} else {
		s.last.next = c
	}
	s.children[id], s.last = c, c
}

// Remove forgets a child that is gone for good.
func (s *Supervisor[C]) Remove(id C) []Action[C] {
	c := s.children[id]
	if c == nil {
		return nil
	}
	delete(s.children, id)
	if c.prev == nil {
		s.first = c.next
	} else {
		c.prev.next = c.next
	}
	if c.next == nil {
		s.last = c.prev
	} else {
		c.next.prev = c.prev
	}
	return s.plan(nil)
}

// Exited reports that a child has ended and could be started again.
func (s *Supervisor[C]) Exited(id C, exit Exit, now time.Time) []Action[C] {
	c := s.children[id]
	if c == nil || c.state == down || c.state == stopping {
		return nil
	}
	was := c.state
	if c.state = down; was == suspending || s.closing || s.escalated {
		return s.plan(c)
	}
	if !c.restart.After(exit) {
		return c.order(Stop, stopping)
	}
	var actions []Action[C]
	if exit != Lost {
		if !s.spendRestart(now) {
			s.escalated = true
			return []Action[C]{{Verb: Escalate, Child: id}}
		}
		if was == running && now.Sub(c.since) >= s.policy.Within {
			c.crashes = 0
		}
		c.crashes++
		if delay := s.policy.Backoff.delay(c.crashes, s.random); delay > 0 {
			c.waiting = true
			actions = append(actions, Action[C]{Verb: Wait, Child: id, Until: now.Add(delay)})
		}
	}
	s.doomGroup(c)
	return append(actions, s.plan(c)...)
}

// Started reports that a Start action succeeded.
func (s *Supervisor[C]) Started(id C, now time.Time) []Action[C] {
	c := s.children[id]
	if c == nil || c.state != starting {
		return nil
	}
	c.state, c.since = running, now
	return s.plan(nil)
}

// Due reports that the time of a Wait action has come.
func (s *Supervisor[C]) Due(id C) []Action[C] {
	c := s.children[id]
	if c == nil || !c.waiting {
		return nil
	}
	c.waiting = false
	return s.plan(c)
}

// Retire stops one child for good, whatever its Restart.
func (s *Supervisor[C]) Retire(id C) []Action[C] {
	c := s.children[id]
	if c == nil || c.state == stopping {
		return nil
	}
	return c.order(Stop, stopping)
}

// Close stops all children, one at a time and the newest first.
func (s *Supervisor[C]) Close() []Action[C] {
	s.closing = true
	return s.plan(nil)
}

func (s *Supervisor[C]) spendRestart(now time.Time) bool {
	if s.policy.MaxRestarts == Unlimited {
		return true
	}
	s.restarts = slices.DeleteFunc(s.restarts, func(t time.Time) bool { return now.Sub(t) >= s.policy.Within })
	s.restarts = append(s.restarts, now)
	return len(s.restarts) <= s.policy.MaxRestarts
}

func (s *Supervisor[C]) doomGroup(exited *child[C]) {
	var from *child[C]
	switch s.policy.Strategy {
	case OneForAll:
		from = s.first
	case RestForOne:
		from = exited
	}
	for c := from; c != nil; c = c.next {
		c.doomed = c.state != down
	}
}

// plan returns the next step. Under OneForOne only the child that changed is
// looked at, so a restart costs the same with any number of siblings.
func (s *Supervisor[C]) plan(changed *child[C]) []Action[C] {
	switch {
	case s.closing:
		if s.last == nil || s.last.state == stopping {
			return nil
		}
		return s.last.order(Stop, stopping)
	case s.escalated:
		return nil
	case s.policy.Strategy != OneForOne:
		return s.planGroup()
	case changed != nil && changed.state == down && !changed.waiting:
		return changed.order(Start, starting)
	}
	return nil
}

// planGroup takes the doomed down from the back, then starts from the front.
func (s *Supervisor[C]) planGroup() []Action[C] {
	for c := s.last; c != nil; c = c.prev {
		switch {
		case !c.doomed || c.state == down:
		case c.state == suspending || c.state == stopping:
			return nil
		case c.restart == Temporary:
			return c.order(Stop, stopping)
		default:
			return c.order(Suspend, suspending)
		}
	}
	for c := s.first; c != nil; c = c.next {
		switch {
		case c.state == starting || c.waiting:
			return nil
		case c.state == down:
			c.doomed = false
			return c.order(Start, starting)
		}
	}
	return nil
}

func (c *child[C]) order(verb Verb, next state) []Action[C] {
	c.state = next
	return []Action[C]{{Verb: verb, Child: c.id}}
}
