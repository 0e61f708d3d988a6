package admin

import (
	"sync"
	"time"
)

// cache shares a costly answer, so that a hundred open pages load the node no
// more than one does. The answer is dropped when it expires, as it can be large.
type cache[T any] struct {
	mu    sync.Mutex
	value *T
}

const (
	minFreshness = 500 * time.Millisecond
	maxFreshness = 2 * time.Second
)

func (c *cache[T]) get(compute func() T) T {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.value == nil {
		began := time.Now()
		c.value = new(compute())
		// The longer it took, the longer it serves.
		time.AfterFunc(min(max(minFreshness, 10*time.Since(began)), maxFreshness), func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.value = nil
		})
	}
	return *c.value
}
