package actor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/vigil/vigil/heartbeat"
)

// EventKind says what happened between this node and another.
type EventKind string

// Each NodeJoined is followed by exactly one of the other three, once the cleanup
// for that node has run, unless this node shuts down first.
const (
	// NodeJoined: an association is up.
	NodeJoined EventKind = "node_joined"
	// NodeLeft: the peer announced its leave.
	NodeLeft EventKind = "node_left"
	// NodeFailed: this node's verdict, with a Cause.
	NodeFailed EventKind = "node_failed"
	// AssociationLost: the peer had given up on this node, and is not blamed.
	AssociationLost EventKind = "association_lost"
)

// Event is a change in the cluster, as this node sees it.
type Event struct {
	Time  time.Time       `json:"time"`
	Kind  EventKind       `json:"event"`
	Node  string          `json:"node"`
	Boot  uint64          `json:"boot,string"`
	Cause heartbeat.Cause `json:"cause,omitempty"`

	// The evidence, in an event that closes an association.
	Missed   int           `json:"missed,omitempty"`
	LastPong time.Time     `json:"last_pong,omitzero"`
	RTT      time.Duration `json:"rtt_ns,omitempty"`
}

// SubscribeEvents returns cluster events. It begins with the NodeJoined of each peer
// that is up, so a subscriber needs no other source to know the members.
func (s *ActorSystem) SubscribeEvents() *Subscription[Event] {
	l := &s.events
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.topic.subscribe(slices.SortedFunc(maps.Values(l.joined), func(a, b Event) int { return a.Time.Compare(b.Time) }))
}

// RecentEvents returns up to 256 cluster events, oldest first. The failure of a node that
// has not come back is kept in preference to newer joins and leaves.
func (s *ActorSystem) RecentEvents() []Event {
	s.events.mu.Lock()
	defer s.events.mu.Unlock()
	return slices.Clone(s.events.recent)
}

// WaitForNodes blocks until at least n nodes, this one included, are up and fit the
// placement: AnyNode(), OnRole(role), or OnNode(name) with an n of 1.
func (s *ActorSystem) WaitForNodes(ctx context.Context, n int, where Placement) error {
	events := s.events.topic.subscribe(nil)
	defer events.Close()
	for {
		up := len(s.nodesThatFit(where))
		if up >= n {
			return nil
		}
		select {
		case <-events.C:
		case <-s.stopping:
			return ErrShutdown
		case <-ctx.Done():
			return fmt.Errorf("%d of %d nodes are up (%v): %w", up, n, where, ctx.Err())
		}
	}
}

const recentEvents = 256

type eventLog struct {
	topic topic[Event]

	mu     sync.Mutex
	joined map[string]Event
	recent []Event
	counts map[EventClass]uint64
}

func (l *eventLog) publish(e Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if delete(l.joined, e.Node); e.Kind == NodeJoined {
		put(&l.joined, e.Node, e)
	}
	if l.recent = append(l.recent, e); len(l.recent) > recentEvents {
		i := l.leastTelling()
		l.recent = slices.Delete(l.recent, i, i+1)
	}
	class := EventClass{e.Kind, e.Cause}
	put(&l.counts, class, l.counts[class]+1)
	l.topic.publish(e)
}

// leastTelling picks the event to forget, from the older half.
func (l *eventLog) leastTelling() int {
	for i, e := range l.recent[:recentEvents/2] {
		if e.Kind != NodeFailed || slices.ContainsFunc(l.recent[i+1:], func(later Event) bool { return later.Node == e.Node }) {
			return i
		}
	}
	return 0
}
