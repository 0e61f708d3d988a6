package sessions

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"

	"golang.org/x/net/http2"

	"github.com/vigil/vigil/system/sessions/internal/probe"
)

// unencryptedHTTP2 is the TLSNextProto key under which net/http hands over a
// cleartext HTTP/2 connection, with its preface read.
const unencryptedHTTP2 = "unencrypted_http2"

// hookHTTP2 has srv serve HTTP/2 through a probe.Stream.
//
//nolint:staticcheck // The deprecated http2.Server is the only one that takes a wrapped TLS connection.
func hookHTTP2(srv *http.Server) error {
	if _, taken := srv.TLSNextProto[http2.NextProtoTLS]; taken {
		return errors.New("its HTTP/2 is already set up: hook it once, before it serves, and use Server.HTTP2 in place of http2.ConfigureServer")
	}
	if !speaksHTTP2(srv) {
		return nil
	}
	// ConfigureServer wires up graceful shutdown. It also edits the TLS config,
	// which may be shared, and which ServeTLS adjusts by itself.
	h2, config := &http2.Server{}, srv.TLSConfig
	srv.TLSConfig = config.Clone()
	err := http2.ConfigureServer(srv, h2)
	srv.TLSConfig = config
	if err != nil {
		return err
	}
	serve := func(cleartext bool) func(*http.Server, *tls.Conn, http.Handler) {
		return func(srv *http.Server, tlsConn *tls.Conn, handler http.Handler) {
			ctx := context.Background()
			if base, ok := handler.(interface{ BaseContext() context.Context }); ok {
				ctx = base.BaseContext()
			}
			h2.ServeConn(wrapHTTP2(ctx, tlsConn, cleartext), &http2.ServeConnOpts{
				Context: ctx, BaseConfig: srv, Handler: handler, SawClientPreface: cleartext,
			})
		}
	}
	if srv.TLSNextProto == nil {
		srv.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){}
	}
	srv.TLSNextProto[http2.NextProtoTLS] = serve(false)
	srv.TLSNextProto[unencryptedHTTP2] = serve(true)

	// A hook that keeps track of connections must see the ones it was told of.
	if next := srv.ConnState; next != nil {
		srv.ConnState = func(conn net.Conn, state http.ConnState) {
			switch stream := conn.(type) {
			case *probe.Stream:
				conn = stream.Conn
			case tlsStream:
				conn = stream.Conn
			}
			next(conn, state)
		}
	}
	return nil
}

func speaksHTTP2(srv *http.Server) bool {
	if srv.Protocols != nil {
		return srv.Protocols.HTTP2() || srv.Protocols.UnencryptedHTTP2()
	}
	return srv.TLSNextProto == nil // A map without "h2" turns HTTP/2 off.
}

func wrapHTTP2(ctx context.Context, tlsConn *tls.Conn, cleartext bool) net.Conn {
	var conn net.Conn = tlsConn
	if carrier, ok := tlsConn.NetConn().(interface{ UnencryptedNetConn() net.Conn }); ok && cleartext {
		conn = carrier.UnencryptedNetConn()
	}
	c, ok := ctx.Value(httpConnKey{}).(*httpConn)
	if !ok || c.socket == nil {
		return conn // It is served all the same, and RequestConn says what is wrong.
	}
	stream := probe.NewHTTP2(conn, c.socket, cleartext)
	c.http2.Store(stream)
	if cleartext {
		return stream
	}
	return tlsStream{Stream: stream, tls: tlsConn}
}

// tlsStream lets the HTTP/2 server fill in Request.TLS.
type tlsStream struct {
	*probe.Stream
	tls *tls.Conn
}

func (s tlsStream) ConnectionState() tls.ConnectionState { return s.tls.ConnectionState() }
