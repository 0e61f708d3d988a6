package actor

import (
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
)

// maxName bounds the names of actors, groups, kinds, message types and errors.
const maxName = 512

func checkName(of, name string) error {
	if name == "" || len(name) > maxName {
		return fmt.Errorf("the %s name %.40q must be 1 to %d bytes long", of, name, maxName)
	}
	return nil
}

// cowMap is read without a lock, and copied at each write.
type cowMap[K comparable, V any] struct {
	mu      sync.Mutex
	current atomic.Pointer[map[K]V]
}

// all returns a map that must not be changed.
func (m *cowMap[K, V]) all() map[K]V {
	if current := m.current.Load(); current != nil {
		return *current
	}
	return nil
}

func (m *cowMap[K, V]) get(key K) (V, bool) {
	v, ok := m.all()[key]
	return v, ok
}

func (m *cowMap[K, V]) update(change func(map[K]V)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	next := make(map[K]V, len(m.all())+1)
	maps.Copy(next, m.all())
	change(next)
	m.current.Store(&next)
}

// registry is a process-wide table of what other nodes may name.
type registry[V any] struct {
	of string
	cowMap[string, V]
}

func newRegistry[V any](of string) *registry[V] { return &registry[V]{of: of} }

// add lets the same thing be registered again.
func (r *registry[V]) add(name string, value V, same func(a, b V) bool) error {
	err := checkName(r.of, name)
	if err == nil {
		r.update(func(m map[string]V) {
			if old, taken := m[name]; taken && !same(old, value) {
				err = fmt.Errorf("the name %q belongs to another %s: choose a different one", name, r.of)
			} else {
				m[name] = value
			}
		})
	}
	return err
}
