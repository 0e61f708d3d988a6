package association

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/vigil/vigil/internal/wire"
	"github.com/vigil/vigil/transport"
)

const (
	greetInterval = 250 * time.Millisecond
	// A connection that brings no answer for this long is replaced: after a
	// partition, TCP's backoff could keep it silent for minutes.
	redialAfter = 2 * time.Second
	forgetAfter = 10 * time.Second
)

var (
	errNotConnected = errors.New("not connected")
	errNoAnswer     = errors.New("it does not answer: it is frozen, or cannot reach this node's advertised address")
)

// peer is one boot of another node: its control connection, and its current
// association if there is one.
type peer struct {
	hub      *Hub
	seat     *seat
	name     string
	boot     uint64
	addr     netip.AddrPort
	listed   atomic.Bool
	replaces atomic.Uint64
	changed  chan struct{}

	// Pings and pongs use only these two, and so wait for no lock.
	conn    atomic.Pointer[transport.Conn]
	current atomic.Pointer[Association]

	// Guarded by seat.turn.
	session   session
	last      hello
	heard     time.Time
	attempt   Attempt
	logged    string
	forgotten bool
}

func (p *peer) send(frame []byte) error {
	if conn := p.conn.Load(); conn != nil {
		return (*conn).Send(frame)
	}
	return errNotConnected
}

func (p *peer) greet(epoch uint64, heard bool) {
	h := p.hub.hello()
	h.heard, h.replaces = heard, p.replaces.Load()
	_ = p.send(h.append(header{kindHello, p.hub.self.Boot, p.boot, epoch}.append(nil)))
}

// run keeps the control lane connected for as long as the peer is of interest.
func (p *peer) run() {
	ctx := p.hub.ctx
	for failures := 0; ctx.Err() == nil && !p.expire(); {
		if p.hub.Attempt(p.boot).Left {
			failures = 10 // only waiting to be forgotten
			backOff(ctx, &failures)
			continue
		}
		conn, err := p.hub.dial(ctx, p.addr)
		if err != nil {
			p.dialFailed(err)
			backOff(ctx, &failures)
			continue
		}
		failures = 0
		p.conn.Store(&conn)
		p.tend(ctx, conn)
		p.conn.Store(nil)
		_ = conn.Close()
	}
}

func (p *peer) dialFailed(err error) {
	if a := p.current.Load(); a != nil {
		if errors.Is(err, transport.ErrRefused) {
			p.hub.cfg.Handler.Refused(a)
		}
		return
	}
	p.seat.turn.Lock()
	defer p.seat.turn.Unlock()
	if errors.Is(err, transport.ErrHandshake) {
		p.refuse(err)
	}
	p.attempt.Err, p.attempt.Twin = err, false
}

// tend greets on a connection whenever there is no association, until it is of no
// more use.
func (p *peer) tend(ctx context.Context, conn transport.Conn) {
	ticker := time.NewTicker(greetInterval)
	defer ticker.Stop()
	for since, first := time.Now(), true; ; first = false {
		p.seat.turn.Lock()
		epoch, a := p.session.epoch, p.current.Load()
		silent := a == nil && time.Since(since) > redialAfter && time.Since(p.heard) > redialAfter
		if silent {
			p.attempt.Err = errNoAnswer
		}
		p.seat.turn.Unlock()
		switch {
		case silent:
			return
		case a == nil:
			p.greet(epoch, false)
			ticker.Reset(greetInterval)
		case first:
			p.greet(epoch, false) // tells a new boot at this address whom it replaces
			a.resume()
			fallthrough
		default:
			ticker.Stop()
		}
		select {
		case <-ctx.Done():
			return
		case <-conn.Done():
			return
		case <-ticker.C:
		case <-p.changed:
		}
	}
}

// expire forgets a peer that nobody lists and that has gone silent.
func (p *peer) expire() bool {
	p.seat.turn.Lock()
	defer p.seat.turn.Unlock()
	if p.forgotten = !p.session.up && !p.listed.Load() && time.Since(p.heard) > forgetAfter; p.forgotten {
		p.hub.forget(p)
	}
	return p.forgotten
}

// refuse records why there is no association, and logs each reason once.
func (p *peer) refuse(why error) {
	if p.attempt.Err = why; p.logged != why.Error() {
		p.logged = why.Error()
		p.hub.cfg.Logger.Warn("no association with a peer", zap.String("peer", p.name), zap.Stringer("address", p.addr), zap.Error(why))
	}
}

func (p *peer) mismatch(h *hello) error {
	switch self := p.hub.self; {
	case h.version != wire.Version:
		return fmt.Errorf("it speaks wire version %d and this node speaks %d", h.version, wire.Version)
	case h.Cluster != self.Cluster:
		return fmt.Errorf("it is in cluster %q and this node is in cluster %q", h.Cluster, self.Cluster)
	case h.Name != p.name:
		return fmt.Errorf("it now calls itself %q", h.Name)
	case h.Name == self.Name:
		return fmt.Errorf("it is alive and has this node's name, %q: give each node its own", h.Name)
	}
	return nil
}

func (p *peer) onHello(f *frame) {
	p.seat.turn.Lock()
	rival := p.takeHello(f)
	p.seat.turn.Unlock()
	if rival != nil {
		p.hub.cfg.Handler.Rival(rival, f.hello.replaces == rival.Peer.Boot)
	}
}

// takeHello returns the association that holds the peer's name, if it is another's.
func (p *peer) takeHello(f *frame) (rival *Association) {
	p.heard = time.Now()
	if err := p.mismatch(&f.hello); err != nil {
		p.attempt.Twin = f.hello.Name == p.hub.self.Name && f.hello.Cluster == p.hub.self.Cluster && f.to == p.hub.self.Boot
		p.refuse(err)
		return nil
	}
	if f.to != p.hub.self.Boot { // meant for an earlier boot at our address
		if p.replaces.Swap(f.to) != f.to {
			p.greet(p.session.epoch, false)
		}
		return nil
	}
	p.last = f.hello
	p.last.Meta = slices.Clone(f.hello.Meta)
	if holder := p.seat.holder.Load(); holder != nil && holder.peer != p {
		rival = holder
		p.refuse(fmt.Errorf("another boot has the name %q, at %s", p.name, holder.Peer.Addr))
	}
	r := p.session.onHello(f.epoch, f.hello.heard, p.admit())
	p.hub.noteEpoch(p.session.epoch)
	if r.superseded {
		p.close(Superseded)
	}
	if r.establish {
		p.establish()
	}
	if r.answer {
		p.greet(p.session.epoch, true)
	}
	if r.greet {
		p.greet(p.session.epoch, false)
	}
	return rival
}

func (p *peer) admit() bool {
	holder, h := p.seat.holder.Load(), p.hub
	return (holder == nil || holder.peer == p) && !p.attempt.Left && !p.forgotten &&
		(p.listed.Load() || !h.cfg.ListedOnly) && !h.leaving.Load() && h.ctx.Err() == nil
}

// association returns the one that a frame of the epoch belongs to, or nil.
func (p *peer) association(epoch uint64) *Association {
	a := p.current.Load()
	if a == nil {
		p.seat.turn.Lock()
		if p.session.onTraffic(epoch, p.admit()) {
			p.establish()
		}
		a = p.current.Load()
		p.seat.turn.Unlock()
	}
	if a == nil || a.header.epoch != epoch {
		return nil
	}
	return a
}

func (p *peer) establish() {
	h := p.hub
	a := &Association{
		Peer: p.last.Identity, MaxRecord: min(h.cfg.MaxRecord, p.last.maxRecord),
		hub: h, peer: p, header: header{kindData, h.self.Boot, p.boot, p.session.epoch},
	}
	a.ctx, a.cancel = context.WithCancel(context.Background())
	a.flushF, a.in.emit, a.in.split.limit = a.flush, a.record, h.cfg.MaxRecord
	a.in.ackTimer = time.AfterFunc(time.Hour, a.ackNow)
	a.in.ackTimer.Stop()
	p.attempt, p.logged = Attempt{}, ""
	p.seat.queue.Post(func() { a.in.receiver = h.cfg.Handler.Up(a) })
	p.seat.holder.Store(a)
	p.current.Store(a)
	h.lanes.Go(a.runLane)
}

// end closes the association a, or whichever is current if a is nil.
func (p *peer) end(a *Association, cause string) {
	p.seat.turn.Lock()
	defer p.seat.turn.Unlock()
	if current := p.current.Load(); current != nil && (a == nil || a == current) {
		p.session.end()
		p.hub.noteEpoch(p.session.epoch)
		p.close(cause)
	}
}

// close is the only way that an association ends, so Down is called exactly once.
// Frames that were accepted are handled first.
func (p *peer) close(cause string) {
	a := p.current.Swap(nil)
	p.attempt.Left = a.Leaving() || cause == Left
	// The control connection stays for a while, to carry the new epoch: a frozen peer
	// then finds it in its socket, and blames nobody even if we are gone by then.
	p.heard = time.Now()

	a.mu.Lock()
	a.ended, a.conn = true, nil
	unconfirmed := a.out.unconfirmed()
	a.out = outbox{}
	a.mu.Unlock()
	a.cancel()

	a.in.mu.Lock()
	a.in.ended = true
	p.seat.queue.Post(func() {
		a.in.ackTimer.Stop()
		a.in.split.partial = nil
		a.in.receiver.Down(cause, unconfirmed)
	})
	a.in.mu.Unlock()
	p.seat.holder.Store(nil)
	select {
	case p.changed <- struct{}{}:
	default:
	}
}
