package probe

import (
	"encoding/binary"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// Stream sits between a protocol's server and its connection, and slips pings
// in between the server's frames.
//
// Neither library's own ping will do. The HTTP/2 server closes the connection
// after one late answer, and the WebSocket library closes it when a ping cannot
// be written for five seconds. Both would drop a peer that is only slow.
//
// A ping's payload is the count of bytes written before it, so its pong says
// how far the peer has read.
type Stream struct {
	net.Conn
	socket     *Socket
	pingHeader string

	// Guarded by socket.mu.
	judge    pingJudge
	lastRead uint64

	writing sync.Mutex
	out     scanner
	in      *scanner // nil where the library reports pongs

	read, written, confirmed atomic.Uint64
}

// NewHTTP2 wraps the server's side of an HTTP/2 connection.
func NewHTTP2(conn net.Conn, socket *Socket, prefaceRead bool) *Stream {
	s := &Stream{Conn: conn, socket: socket, pingHeader: http2PingHeader}
	s.out = scanner{parse: parseHTTP2, joined: true} // SETTINGS must come first.
	s.in = &scanner{parse: func(h []byte) (uint64, bool, bool) {
		if len(h) == http2PingSize && h[4]&http2FlagAck != 0 {
			s.Pong(h[http2HeaderSize:])
		}
		return parseHTTP2(h)
	}}
	if !prefaceRead {
		s.in.rest = http2PrefaceSize
	}
	return s
}

// NewWebSocket wraps the server's side of a WebSocket after its handshake. The
// caller reports pongs.
func NewWebSocket(conn net.Conn, socket *Socket) *Stream {
	return &Stream{Conn: conn, socket: socket, pingHeader: webSocketPingHeader, out: scanner{parse: parseWebSocket}}
}

// NetConn returns the wrapped connection.
func (s *Stream) NetConn() net.Conn { return s.Conn }

func (s *Stream) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	s.read.Add(uint64(n))
	if s.in != nil {
		s.in.scan(p[:n])
	}
	return n, err
}

func (s *Stream) Write(p []byte) (int, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	n, err := s.Conn.Write(p)
	s.written.Add(uint64(n))
	s.out.scan(p[:n])
	return n, err
}

// Pong records an answer. Answers to other pings than ours are ignored.
func (s *Stream) Pong(payload []byte) {
	if len(payload) != 8 {
		return
	}
	if n := binary.BigEndian.Uint64(payload); n <= s.written.Load() && n > s.confirmed.Load() {
		s.confirmed.Store(n)
	}
}

// Alive reports false once the socket or the pings show the peer to be gone.
func (s *Stream) Alive(v *Visit) bool {
	sock, now := s.socket, time.Now()
	sock.mu.Lock()
	defer sock.mu.Unlock()
	read := s.read.Load()
	if v.FollowUp && s.judge.sent > 0 && read != s.lastRead && sock.cause == "" {
		// The usual follow-up: the pong is in, so the kernel need not be asked.
		s.judge = pingJudge{}
		return true
	}
	s.lastRead = read
	state := sock.examine(v, now)
	if sock.cause == "" && !state.hungUp {
		confirmed := s.confirmed.Load() // before written, which it never passes
		sock.cause, v.Again = s.judge.step(now, pingState{
			heard:   read + state.arrived,
			backlog: s.written.Load() - confirmed,
			blocked: state.unread > 0 || state.unsent,
		}, sock.timing, v.FollowUp, s.ping)
		v.Cause = sock.cause
	}
	return sock.cause == ""
}

// ping sends a ping if that neither blocks nor splits a frame. When it cannot,
// data is on its way, and the socket shows whether the peer acknowledges that.
func (s *Stream) ping() bool {
	if !s.writing.TryLock() {
		return false
	}
	defer s.writing.Unlock()
	if !s.out.atGap() || !s.socket.writable() {
		return false
	}
	frame := append(make([]byte, 0, http2PingSize), s.pingHeader...)
	n, err := s.Conn.Write(binary.BigEndian.AppendUint64(frame, s.written.Load()))
	if err != nil && n > 0 {
		s.socket.Abort() // Half a frame would garble all that follows.
	}
	return err == nil
}
