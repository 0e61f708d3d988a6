package probe

import (
	"errors"
	"fmt"
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// maxWrappers stops a NetConn method that returns its own receiver.
const maxWrappers = 16

// Socket judges a stream socket by what the kernel knows. It reads nothing,
// writes nothing and leaves deadlines alone.
type Socket struct {
	conn   net.Conn
	raw    syscall.RawConn
	tcp    *net.TCPConn // nil for other kinds of socket
	timing Timing

	mu    sync.Mutex
	judge socketJudge
	cause string // of death, which is final
}

// NewSocket finds the socket under conn, through TLS and other wrappers.
func NewSocket(conn net.Conn, timing Timing) (*Socket, error) {
	if conn == nil {
		return nil, errors.New("the connection is nil")
	}
	for range maxWrappers {
		if wrapper, ok := conn.(interface{ NetConn() net.Conn }); ok {
			conn = wrapper.NetConn()
			continue
		}
		sc, ok := conn.(syscall.Conn)
		if !ok {
			break
		}
		raw, err := sc.SyscallConn()
		if err != nil {
			return nil, fmt.Errorf("reach the socket: %w", err)
		}
		tcp, _ := conn.(*net.TCPConn)
		return &Socket{conn: conn, raw: raw, tcp: tcp, timing: timing}, nil
	}
	return nil, fmt.Errorf("%T hides its socket: give it a method NetConn() net.Conn that returns the connection it wraps", conn)
}

// StartKeepAlive has the kernel probe the peer while the connection is quiet.
func (s *Socket) StartKeepAlive() error {
	if s.tcp == nil || !s.timing.KeepAlive.Enable {
		return nil
	}
	if err := s.tcp.SetKeepAliveConfig(s.timing.KeepAlive); err != nil {
		return fmt.Errorf("set TCP keepalive: %w", err)
	}
	return s.raw.Control(func(fd uintptr) { capBackoff(int(fd), s.timing.KeepAlive.Interval) })
}

// Alive reports false once the peer is known to be gone.
func (s *Socket) Alive(v *Visit) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.examine(v, time.Now())
	return s.cause == ""
}

// examine updates the verdict and returns the evidence. The caller holds mu.
func (s *Socket) examine(v *Visit, now time.Time) (state socketState) {
	if s.cause == "" {
		state = s.state()
		s.cause, v.Again = s.judge.step(now, state, s.timing)
	}
	v.Cause = s.cause
	return state
}

// Closed reports whether this side has closed the socket.
func (s *Socket) Closed() bool {
	return s.raw.Control(func(uintptr) {}) != nil
}

// CloseIfDead closes the socket of a dead peer. Closing it beneath TLS spares
// the wait to write a goodbye that nobody reads.
func (s *Socket) CloseIfDead() bool {
	s.mu.Lock()
	dead := s.cause != ""
	s.mu.Unlock()
	if dead {
		s.Abort()
	}
	return dead
}

// Abort closes the socket beneath its wrappers.
func (s *Socket) Abort() { _ = s.conn.Close() }

func (s *Socket) state() (state socketState) {
	// Control, unlike Read, does not queue behind a blocked reader.
	err := s.raw.Control(func(descriptor uintptr) {
		fd := int(descriptor)
		// Poll comes first, because a peek would take a pending error away
		// from the application's next read.
		events := poll(fd, unix.POLLIN|pollPeerClosed)
		state.hungUp = events&(unix.POLLHUP|unix.POLLERR|pollPeerClosed) != 0
		if events&unix.POLLIN != 0 {
			state.hungUp = state.hungUp || peekEnd(fd)
			state.unread = unread(fd)
		}
		if s.tcp != nil {
			readTCPInfo(fd, &state)
		}
	})
	state.closed = err != nil
	if state.ignored {
		// The figures describe one path, and Multipath TCP may have another.
		multipath, _ := s.tcp.MultipathTCP()
		state.ignored = !multipath
	}
	return state
}

// writable reports whether a few bytes can be written without blocking.
func (s *Socket) writable() (ok bool) {
	_ = s.raw.Control(func(fd uintptr) { ok = poll(int(fd), unix.POLLOUT) == unix.POLLOUT })
	return ok
}
