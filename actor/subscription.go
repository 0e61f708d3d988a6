package actor

import (
	"sync"
	"sync/atomic"
)

// subscriptionBuffer is how far a subscriber may fall behind.
const subscriptionBuffer = 1024

// Subscription is a stream that can never stall the system: a subscriber that falls
// 1,024 items behind loses the oldest.
type Subscription[T any] struct {
	// C is closed by Close, and when the system has shut down.
	C <-chan T

	items   chan T
	topic   *topic[T]
	dropped atomic.Uint64
}

// Dropped returns how many items were lost because C was full.
func (s *Subscription[T]) Dropped() uint64 { return s.dropped.Load() }

// Close ends the subscription.
func (s *Subscription[T]) Close() {
	s.topic.mu.Lock()
	defer s.topic.mu.Unlock()
	if _, open := s.topic.subscribers[s]; open {
		delete(s.topic.subscribers, s)
		close(s.items)
	}
}

func (s *Subscription[T]) push(item T) {
	for {
		select {
		case s.items <- item:
			return
		default:
		}
		select {
		case <-s.items:
			s.dropped.Add(1)
		default:
		}
	}
}

type topic[T any] struct {
	mu          sync.Mutex
	subscribers map[*Subscription[T]]struct{}
	closed      bool
}

func (t *topic[T]) subscribe(first []T) *Subscription[T] {
	items := make(chan T, subscriptionBuffer)
	s := &Subscription[T]{C: items, items: items, topic: t}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		close(items)
		return s
	}
	for _, item := range first {
		s.push(item)
	}
	put(&t.subscribers, s, struct{}{})
	return s
}

func (t *topic[T]) publish(item T) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for s := range t.subscribers {
		s.push(item)
	}
}

func (t *topic[T]) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for s := range t.subscribers {
		close(s.items)
	}
	t.subscribers, t.closed = nil, true
}
