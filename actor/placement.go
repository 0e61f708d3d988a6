package actor

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
)

// Placement says which nodes may run an actor. Among those that fit, this node
// included, each takes its turn. The zero value is AnyNode.
type Placement struct {
	rule placementRule
	name string
}

type placementRule uint8

const (
	anyNode placementRule = iota
	byName
	byRole
)

// OnNode places an actor on the named node.
func OnNode(name string) Placement { return Placement{byName, name} }

// OnRole places actors round-robin on the nodes that have the role.
func OnRole(role string) Placement { return Placement{byRole, role} }

// AnyNode places actors round-robin on all nodes that registered their kind.
func AnyNode() Placement { return Placement{} }

func (p Placement) String() string {
	switch p.rule {
	case byName:
		return fmt.Sprintf("node %q", p.name)
	case byRole:
		return fmt.Sprintf("role %q", p.name)
	}
	return "any node"
}

func (p Placement) fits(name string, roles []string) bool {
	return p.rule == anyNode || p.rule == byName && p.name == name || p.rule == byRole && slices.Contains(roles, p.name)
}

// placer holds the round-robin turns, and the children that wait for a node.
type placer struct {
	mu      sync.Mutex
	turns   map[Placement]int
	joins   uint64
	waiting map[*child]func()
}

func (p *placer) turn(where Placement) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	turn := p.turns[where]
	put(&p.turns, where, turn+1)
	return turn
}

func (p *placer) joinCount() uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.joins
}

// await has retry called at each join, unless there was one since the given count.
func (p *placer) await(ch *child, joins uint64, retry func()) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if joins == p.joins {
		put(&p.waiting, ch, retry)
	}
	return joins == p.joins
}

// forget reports whether the child was waiting.
func (p *placer) forget(ch *child) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, waited := p.waiting[ch]
	delete(p.waiting, ch)
	return waited
}

func (p *placer) joined() {
	p.mu.Lock()
	p.joins++
	retries := slices.Collect(maps.Values(p.waiting))
	p.mu.Unlock()
	for _, retry := range retries {
		retry()
	}
}

func (p *placer) waitingCount() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.waiting)
}

// nowhereError is a start that no node took on, which is not the actor's fault.
type nowhereError struct{ error }

func (e nowhereError) Unwrap() error { return e.error }

// errStartFailed marks the actor's own failure, which may wrap anything, and so must not
// be read as its node's refusal.
var errStartFailed = errors.New("the actor failed to start")

type startError struct{ error }

func (e startError) Unwrap() []error { return []error{e.error, errStartFailed} }

// attempt is a start in progress. Until it answers, the spawner has no PID to signal.
type attempt struct {
	mu     sync.Mutex
	signal signalKind // zero until it is interrupted
	send   func(signalKind)
}

// reach says how to signal the actor on the node that is being tried.
func (a *attempt) reach(send func(signalKind)) {
	a.mu.Lock()
	a.send = send
	kind := a.signal
	a.mu.Unlock()
	if kind != 0 {
		send(kind)
	}
}

// interrupt cancels the context of the actor's Init, with sigKill or sigAbort.
func (a *attempt) interrupt(kind signalKind) {
	a.mu.Lock()
	a.signal = kind
	send := a.send
	a.mu.Unlock()
	if send != nil {
		send(kind)
	}
}

func (s *ActorSystem) nodesThatFit(where Placement) (nodes []node) {
	if where.fits(s.Name(), s.Node().Roles) {
		nodes = append(nodes, s.self)
	}
	for n, p := range s.peers.all() {
		if where.fits(p.member.Name, p.member.Roles) && !p.link.Leaving() {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// launch tries the nodes that fit, in turn. Born is called once, with the outcome.
func (s *ActorSystem) launch(bp *blueprint, born func(PID, error)) {
	nodes := s.nodesThatFit(bp.Placement)
	if len(nodes) > 1 {
		slices.SortFunc(nodes, func(a, b node) int { return cmp.Compare(a.Value().name, b.Value().name) })
		first := s.placer.turn(bp.Placement) % len(nodes)
		nodes = slices.Concat(nodes[first:], nodes[:first])
	}
	s.launchOn(nodes, bp, fmt.Errorf("%w: check the name, and see WaitForNodes", ErrNoNode), born)
}

func (s *ActorSystem) launchOn(nodes []node, bp *blueprint, last error, born func(PID, error)) {
	if len(nodes) == 0 {
		born(PID{}, nowhereError{last})
		return
	}
	name := nodes[0].Value().name
	result := func(pid PID, err error) {
		switch lost, _ := errors.AsType[*NodeError](err); {
		case errors.Is(err, errStartFailed):
			born(pid, err)
		case lost != nil && lost.Node == name:
			bp.supersede(s) // that node may have started a copy
			fallthrough
		case errors.Is(err, ErrUnknownKind) || errors.Is(err, ErrShutdown):
			s.launchOn(nodes[1:], bp, err, born)
		default:
			born(pid, err)
		}
	}
	if nodes[0] == s.self {
		s.build(bp, func(pid PID) {
			bp.attempt.reach(func(kind signalKind) { s.route(signal{kind: kind, to: pid}) })
		}, result)
	} else if p, ok := s.peers.get(nodes[0]); ok {
		p.spawn(bp, result)
	} else {
		result(PID{}, &NodeError{Node: name})
	}
}
