package actor

import (
	"fmt"
	"sync"
	"sync/atomic"
)

// An actor's ID is a serial number above its slot in the directory. Slots are
// reused and IDs never are. Slot 0 stays empty: its IDs belong to observers.
const (
	slotBits  = 24
	maxActors = 1<<slotBits - 1
	chunkSize = 1024
)

type chunk [chunkSize]atomic.Pointer[cell]

// directory finds a live actor by its ID without a lock, and knows when the last
// has gone.
type directory struct {
	chunks atomic.Pointer[[]*chunk]

	mu      sync.Mutex
	free    []uint32
	slots   uint32
	spawned uint64
	live    int
	tasks   int           // Async functions
	empty   chan struct{} // made by close
}

func (d *directory) slot(id uint64) *atomic.Pointer[cell] {
	chunks, index := d.chunks.Load(), id&maxActors
	if chunks == nil || index/chunkSize >= uint64(len(*chunks)) {
		return nil
	}
	return &(*chunks)[index/chunkSize][index%chunkSize]
}

func (d *directory) get(id uint64) *cell {
	if slot := d.slot(id); slot != nil {
		if c := slot.Load(); c != nil && c.id == id {
			return c
		}
	}
	return nil
}

// add gives c its ID.
func (d *directory) add(c *cell) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	var index uint32
	switch n := len(d.free); {
	case d.empty != nil:
		return fmt.Errorf("%w: node %q starts no more actors", ErrShutdown, c.sys.Name())
	case n > 0:
		index, d.free = d.free[n-1], d.free[:n-1]
	case d.slots == maxActors:
		return fmt.Errorf("node %q has its limit of %d actors", c.sys.Name(), maxActors)
	default:
		d.slots++
		index = d.slots
	}
	d.spawned++
	d.live++
	c.id = d.spawned<<slotBits | uint64(index)
	if d.slot(c.id) == nil {
		var chunks []*chunk
		if old := d.chunks.Load(); old != nil {
			chunks = *old
		}
		chunks = append(chunks, new(chunk))
		d.chunks.Store(&chunks)
	}
	d.slot(c.id).Store(c)
	return nil
}

// hide makes c unreachable. It counts as live until remove, while it sends its
// last signals.
func (d *directory) hide(c *cell) { d.slot(c.id).Store(nil) }

func (d *directory) remove(c *cell) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.free = append(d.free, uint32(c.id&maxActors))
	d.live--
	d.settle()
}

func (d *directory) addTasks(n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.tasks += n
	d.settle()
}

func (d *directory) runningTasks() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.tasks
}

func (d *directory) settle() {
	if d.empty != nil && d.live+d.tasks == 0 {
		close(d.empty)
	}
}

// close refuses new actors. The channel is closed when nothing runs any more.
func (d *directory) close() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.empty = make(chan struct{})
	d.settle()
	return d.empty
}

func (d *directory) all(yield func(*cell) bool) {
	chunks := d.chunks.Load()
	if chunks == nil {
		return
	}
	for _, chunk := range *chunks {
		for i := range chunk {
			if c := chunk[i].Load(); c != nil && !yield(c) {
				return
			}
		}
	}
}
