package heartbeat

import (
	"errors"
	"runtime"
	"sync"
	"time"

	"go.uber.org/zap"
)

// Network is how a Manager reaches its peers, which are values of type P. The
// methods are called without a lock, and should return quickly.
type Network[P comparable] interface {
	// Ping sends a stamp, which the peer echoes in its pong. An error is a miss.
	Ping(peer P, stamp time.Duration) error

	// Reassure sends a pong that nobody asked for, with a zero stamp. A node does
	// so while it is too busy to read pings in time.
	Reassure(peer P)

	// GiveUp reports a verdict, once for each peer. The peer's evidence stays
	// until Remove.
	GiveUp(peer P, cause Cause)
}

// Manager pings peers and reports verdicts. It runs three goroutines, however
// many peers there are. Its methods are safe for concurrent use.
type Manager[P comparable] struct {
	net     Network[P]
	log     *zap.Logger
	pulse   time.Duration // the longest sleep, so that a stall is noticed
	changed chan struct{}
	review  chan struct{}
	stop    func()
	stopped chan struct{}
	workers sync.WaitGroup

	mu       sync.Mutex
	detector *detector[P]
	planned  time.Time // when the loop meant to wake; zero with no peers
	asOf     time.Time // the loop's last round
	caughtUp time.Time // every goroutine that was runnable then has run
}

// Start returns a running Manager. A nil logger is silent.
func Start[P comparable](cfg Config, net Network[P], log *zap.Logger) (*Manager[P], error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	if net == nil {
		return nil, errors.New("heartbeat: Start needs a Network")
	}
	if log == nil {
		log = zap.NewNop()
	}
	m := &Manager[P]{
		net: net, log: log, detector: newDetector[P](cfg, time.Now()),
		changed: make(chan struct{}, 1), review: make(chan struct{}, 1), stopped: make(chan struct{}),
	}
	m.pulse = min(m.detector.cfg.Interval, m.detector.cfg.Timeout) / 4
	m.pulse = max(m.pulse, 2*time.Millisecond)
	m.stop = sync.OnceFunc(func() { close(m.stopped) })
	m.workers.Go(m.loop)
	m.workers.Go(m.judge)
	m.workers.Go(m.guard)
	return m, nil
}

// Stop cancels every pending ping and timer, and waits for calls in progress.
func (m *Manager[P]) Stop() {
	m.stop()
	m.workers.Wait()
}

// Add starts to ping a peer.
func (m *Manager[P]) Add(peer P) {
	m.update(func(now time.Time) {
		if len(m.detector.peers) == 0 {
			m.caughtUp = now
		}
		m.detector.add(peer, now)
	})
}

// Remove forgets a peer without a verdict, and returns its last status.
func (m *Manager[P]) Remove(peer P) (status Status) {
	m.update(func(now time.Time) { status = m.detector.remove(peer, now) })
	return status
}

// Leaving records that the peer announced its leave. It is pinged no more, and
// the only verdict that it can get is Left.
func (m *Manager[P]) Leaving(peer P) {
	m.update(func(now time.Time) { m.detector.leaving(peer, now) })
}

// Suspect brings other evidence. ConnectionRefused is proof. After Gossip or
// Restarted, the peer is pinged at once and stays if it answers within Timeout.
func (m *Manager[P]) Suspect(peer P, cause Cause) {
	m.update(func(now time.Time) { m.detector.suspect(peer, cause, now) })
}

// Pong records a pong, with the stamp that it echoes.
func (m *Manager[P]) Pong(peer P, stamp time.Duration) {
	m.mu.Lock()
	rtt := m.detector.pong(peer, stamp, time.Now())
	m.mu.Unlock()
	if entry := m.log.Check(zap.DebugLevel, "pong"); entry != nil {
		entry.Write(zap.Any("peer", peer), zap.Duration("rtt", rtt))
	}
}

// Status returns what is known of a peer, and false if it is not watched.
func (m *Manager[P]) Status(peer P) (Status, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.detector.status(peer)
}

func (m *Manager[P]) update(change func(now time.Time)) {
	m.mu.Lock()
	change(time.Now())
	m.mu.Unlock()
	ring(m.changed)
}

func ring(bell chan struct{}) {
	select {
	case bell <- struct{}{}:
	default:
	}
}

func (m *Manager[P]) loop() {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		select {
		case <-m.stopped:
			return
		case <-timer.C:
		case <-m.changed:
		}
		if wake := m.round(); !wake.IsZero() {
			timer.Reset(time.Until(wake))
		}
	}
}

// round sends the pings that are due, and returns the time of the next round.
func (m *Manager[P]) round() time.Time {
	m.reassure()
	m.mu.Lock()
	now := time.Now()
	if late := now.Sub(m.planned); !m.planned.IsZero() && late > m.pulse/2 {
		m.detector.stalled(late, now)
	}
	due, stamp := m.detector.pings(now), m.detector.stamp(now)
	m.asOf, m.planned = now, time.Time{}
	if len(m.detector.peers) > 0 {
		m.planned = earlier(m.detector.next(now), now.Add(m.pulse))
	}
	wake := m.planned
	m.mu.Unlock()

	for _, peer := range due {
		err := m.net.Ping(peer, stamp)
		if entry := m.log.Check(zap.DebugLevel, "ping"); entry != nil {
			entry.Write(zap.Any("peer", peer), zap.Error(err))
		}
	}
	ring(m.review)
	return wake
}

// judge gives the verdicts. When the CPUs are saturated, a pong can lie unread
// for seconds while its reader queues behind other goroutines. So the judge
// first goes to the back of that same queue: twice, as the reader may have been
// found runnable only during the first.
func (m *Manager[P]) judge() {
	for {
		select {
		case <-m.stopped:
			return
		case <-m.review:
		}
		m.mu.Lock()
		asOf := m.asOf
		m.mu.Unlock()
		runtime.Gosched()
		runtime.Gosched()
		m.mu.Lock()
		verdicts := m.detector.verdicts(asOf)
		if asOf.After(m.caughtUp) {
			m.caughtUp = asOf
		}
		m.mu.Unlock()
		for _, v := range verdicts {
			m.net.GiveUp(v.peer, v.cause)
		}
	}
}

// reassure sends pongs ahead of their pings while the judge is stuck in the run
// queue, since the goroutine that reads pings is stuck there too. A goroutine
// that a timer wakes skips the queue.
func (m *Manager[P]) reassure() {
	var peers []P
	m.mu.Lock()
	if time.Since(m.caughtUp) > 2*m.pulse {
		for _, p := range m.detector.peers {
			peers = append(peers, p.id)
		}
	}
	m.mu.Unlock()
	for _, peer := range peers {
		m.net.Reassure(peer)
	}
}

// guard stands in for the loop. Of two timers that fire together only one skips
// the run queue, so a single goroutine now and then waits its full length.
func (m *Manager[P]) guard() {
	ticker := time.NewTicker(m.pulse * 7 / 5) // out of step with the loop
	defer ticker.Stop()
	for {
		select {
		case <-m.stopped:
			return
		case <-ticker.C:
			m.reassure()
		}
	}
}
