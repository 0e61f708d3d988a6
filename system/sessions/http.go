package sessions

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/vigil/vigil/system/sessions/internal/probe"
)

type httpConnKey struct{}

// HookServer prepares srv so that its handlers can call [RequestConn]. Call it
// once, after setting the server's fields and before it serves. The server's own
// ConnContext and ConnState keep working, and it speaks the same protocols.
func (m *Manager[T]) HookServer(srv *http.Server) error {
	if srv == nil {
		return errors.New("sessions: hook server: the server is nil")
	}
	if err := hookHTTP2(srv); err != nil {
		return fmt.Errorf("sessions: hook server: %w", err)
	}
	next := srv.ConnContext
	srv.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		if next != nil {
			ctx = next(ctx, conn)
		}
		c := &httpConn{}
		c.socket, c.err = probe.NewSocket(conn, m.timing)
		return context.WithValue(ctx, httpConnKey{}, c)
	}
	return nil
}

// RequestConn returns the connection that carried r, on a server prepared with
// [Manager.HookServer]. HTTP/1.1 is checked as TCP is, and HTTP/2 also with PING
// frames. All requests on a connection get the same value, so their sessions
// share it.
//
// The connection may carry other requests, so it stays open when its sessions
// end, unless it is dead. A streaming handler should watch [Session.Context].
func RequestConn(r *http.Request) (Conn, error) {
	c, ok := r.Context().Value(httpConnKey{}).(*httpConn)
	if !ok {
		return nil, errors.New("sessions: the request's server is not hooked: call Manager.HookServer before it serves")
	}
	// Connections that never carry a session keep their keepalive settings.
	c.keepAlive.Do(func() {
		if c.err == nil {
			c.err = c.socket.StartKeepAlive()
		}
	})
	if c.err != nil {
		return nil, fmt.Errorf("sessions: %w", c.err)
	}
	return c, nil
}

type httpConn struct {
	socket    *probe.Socket
	http2     atomic.Pointer[probe.Stream]
	keepAlive sync.Once
	err       error
}

func (c *httpConn) IsAlive(ctx context.Context) bool {
	if stream := c.http2.Load(); stream != nil {
		return stream.Alive(probe.VisitOf(ctx))
	}
	return c.socket.Alive(probe.VisitOf(ctx))
}

func (c *httpConn) Close() error {
	c.socket.CloseIfDead()
	return nil
}
