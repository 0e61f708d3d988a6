package association

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vigil/vigil/transport"
)

// Limits on a peer's unacknowledged bytes. A record is admitted while the total is
// under its class's limit, so the total can pass that by one record.
const (
	Window       = 4 << 20   // messages: past it, senders are pushed back
	replyWindow  = 64 << 20  // replies, whose senders cannot wait
	signalWindow = 128 << 20 // the runtime's own records: past it, the association ends
)

// Why an association ended, beside the causes given to End.
const (
	Left       = "left"       // the peer said goodbye
	Superseded = "superseded" // the peer had ended it
	Overflow   = "overflow"   // the peer does not take even the runtime's own records
	Corrupt    = "corrupt"    // the peer's stream cannot be read
	Closed     = "closed"     // this node is closing
)

var (
	ErrFull  = errors.New("the window is full")
	ErrEnded = errors.New("the association has ended")
)

// Mode says how to treat a record.
type Mode uint8

const (
	Reply   Mode = 1 << iota // admitted past Window
	Signal                   // never refused while the association lasts
	Counted                  // reported to Down if it is never acknowledged
	Now                      // written by the caller if the lane is idle, which saves a hand-off and forgoes batching
)

// Stats counts an association's data lane.
type Stats struct {
	Sent, Received uint64 // bytes
	Unacked        int    // bytes
	Refused        uint64 // records that found the window full
	Reconnects     uint64
}

// Association is one conversation with one peer boot.
type Association struct {
	Peer Identity
	// MaxRecord is the lower of the two nodes' limits.
	MaxRecord int

	hub    *Hub
	peer   *peer
	header header
	ctx    context.Context // ends with the association
	cancel context.CancelFunc
	flushF func()

	// The last ping and pong are sent again on a new connection, or a run of resets
	// would look like silence.
	pingOut atomic.Uint64 // its stamp, until a pong comes
	ponged  atomic.Bool
	leaving atomic.Bool

	mu       sync.Mutex
	out      outbox
	conn     transport.Conn
	flushing bool
	ended    bool
	room     chan struct{} // closed at the next acknowledgement
	stats    Stats

	in inbox
}

func (a *Association) String() string { return a.Peer.Name }

// Leaving reports whether the peer announced its leave.
func (a *Association) Leaving() bool { return a.leaving.Load() }

// End closes the association, if it is still open. The handler's Down gets the cause.
func (a *Association) End(cause string) { a.peer.end(a, cause) }

func (a *Association) Stats() Stats {
	a.mu.Lock()
	defer a.mu.Unlock()
	stats := a.stats
	stats.Unacked, stats.Received = a.out.bytes, a.in.received.Load()
	return stats
}

// Send queues a copy of a record, which is not empty and at most MaxRecord long.
// It never blocks, and never calls the handler.
func (a *Association) Send(record []byte, mode Mode) error {
	a.mu.Lock()
	if a.ended || a.out.bytes >= Window {
		if err := a.refusal(mode); err != nil {
			a.mu.Unlock()
			return err
		}
	}
	a.out.add(record, mode&Counted != 0)
	if a.flushing || a.conn == nil {
		a.mu.Unlock()
		return nil
	}
	a.flushing = true
	if mode&Now != 0 && a.flushOne() && a.out.open.buf == nil && a.out.sent == len(a.out.kept) {
		a.flushing = false
	} else {
		a.flushLater()
	}
	a.mu.Unlock()
	return nil
}

func (a *Association) refusal(mode Mode) error {
	switch {
	case a.ended:
		return ErrEnded
	case mode&Signal != 0 && a.out.bytes >= signalWindow:
		a.ended = true
		a.hub.workers.Go(func() { a.End(Overflow) }) // the caller may hold locks
		return ErrEnded
	case mode&Signal != 0, mode&Reply != 0 && a.out.bytes < replyWindow:
		return nil
	}
	a.stats.Refused++
	return ErrFull
}

// AwaitBelow blocks until fewer than limit bytes are unacknowledged, the
// association ends, or ctx does.
func (a *Association) AwaitBelow(ctx context.Context, limit int) error {
	for {
		a.mu.Lock()
		if a.ended || a.out.bytes < limit {
			a.mu.Unlock()
			return nil
		}
		if a.room == nil {
			a.room = make(chan struct{})
		}
		room := a.room
		a.mu.Unlock()
		select {
		case <-room:
		case <-a.ctx.Done():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// flushLater passes the flushing role to a goroutine. The lock is held.
func (a *Association) flushLater() {
	if a.ended {
		return
	}
	a.hub.workers.Add(1)
	go a.flushF()
}

func (a *Association) flush() {
	defer a.hub.workers.Done()
	a.mu.Lock()
	for a.flushOne() {
	}
	a.flushing = false
	a.mu.Unlock()
}

// flushOne writes a frame, if there is one. It releases the lock meanwhile, and
// what is sent in that time makes up the next frame.
func (a *Association) flushOne() bool {
	conn := a.conn
	if conn == nil {
		return false
	}
	b, ok := a.out.next()
	if !ok {
		return false
	}
	a.stats.Sent += uint64(len(b.buf))
	a.mu.Unlock()
	ack := a.in.handled.Load()
	stampData(b.buf, a.header, b.seq, ack)
	err := conn.Send(b.buf)
	a.in.told.Store(ack)
	a.mu.Lock()
	if err != nil && a.conn == conn {
		a.conn = nil // until the lane has a new one
	}
	return true
}

func (a *Association) acknowledged(seq uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.out.acknowledge(seq)
	if a.room != nil {
		close(a.room)
		a.room = nil
	}
}

// firstPatience is how long the data lane may go without an acknowledgement before
// its connection is taken for half-open. It doubles, so a slow path gets through.
const firstPatience = 5 * time.Second

// runLane keeps the data lane connected.
func (a *Association) runLane() {
	patience := firstPatience
	for failures := 0; a.ctx.Err() == nil; {
		conn, err := a.hub.dial(a.ctx, a.Peer.Addr)
		if err != nil {
			backOff(a.ctx, &failures)
			continue
		}
		failures = 0
		a.mu.Lock()
		a.conn = conn
		a.out.rewind()
		if !a.flushing {
			a.flushing = true
			a.flushLater()
		}
		a.mu.Unlock()

		if a.watchLane(conn, patience) {
			patience = min(2*patience, time.Minute)
		}
		a.mu.Lock()
		a.conn = nil
		a.stats.Reconnects++
		a.mu.Unlock()
		_ = conn.Close()
	}
}

// watchLane returns when the connection is of no more use: true if it got stuck.
func (a *Association) watchLane(conn transport.Conn, patience time.Duration) (stuck bool) {
	ticker := time.NewTicker(patience)
	defer ticker.Stop()
	for awaited := uint64(0); ; {
		select {
		case <-a.ctx.Done():
			return false
		case <-conn.Done():
			return false
		case <-ticker.C:
		}
		a.mu.Lock()
		stuck, awaited = a.out.acked < awaited, min(a.out.acked+1, a.out.lastSeq)
		a.mu.Unlock()
		if stuck {
			return true
		}
	}
}

// Ping sends a stamp that is not zero.
func (a *Association) Ping(stamp uint64) error {
	if a.pingOut.Swap(stamp) != 0 {
		a.peer.greet(a.header.epoch, false) // in case the peer has forgotten us
	}
	return a.control(kindPing, stamp)
}

// Reassure sends a pong that answers no ping.
func (a *Association) Reassure() { _ = a.control(kindPong, 0) }
