package transport

import (
	"context"
	"errors"
	"net/netip"

	"go.uber.org/zap"
)

// MaxFrame is the size of the largest frame, in bytes. Larger messages cross in
// pieces. A driver drops a connection that announces more.
const MaxFrame = 256 << 10

var (
	// ErrRefused means that the peer's host answered and nothing listens on the
	// port. It is evidence of a crash, so a driver must not use it for any other
	// failure.
	ErrRefused = errors.New("connection refused")

	// ErrHandshake means that something listens, but does not speak this driver
	// or does not hold the cluster secret.
	ErrHandshake = errors.New("handshake failed (do both nodes use the same driver and secret?)")
)

// Driver opens endpoints. One value can serve any number of nodes.
type Driver interface {
	// Name tells drivers apart. Nodes talk only if theirs are equal.
	Name() string
	Listen(Config) (Endpoint, error)
}

// Config describes one endpoint.
type Config struct {
	// Bind is where to listen. Port 0 picks a free port.
	Bind netip.AddrPort

	// Keys are 32-byte secrets. If there are any, the driver encrypts, proves
	// that it holds the first, and talks only to holders of one of them.
	Keys [][]byte

	// Receive is called with each frame, in order for each connection and
	// possibly from several goroutines. It returns quickly and does not keep
	// the slice.
	Receive func(frame []byte)

	// Logger hears of refused connections. It is never nil.
	Logger *zap.Logger
}

// Endpoint is a listening node.
type Endpoint interface {
	// Addr is the bound address.
	Addr() netip.AddrPort

	// Dial returns once the peer has accepted the connection and its key.
	Dial(ctx context.Context, addr netip.AddrPort) (Conn, error)

	// Close frees the port and waits for calls to Receive. The caller first
	// closes every connection that it dialled.
	Close() error
}

// Conn carries frames to one peer, in order, until it breaks. It never
// reconnects. Its methods are safe for concurrent use.
type Conn interface {
	// Send queues a copy of the frame. It never waits for the network: the
	// caller bounds what is outstanding.
	Send(frame []byte) error

	// Done is closed when the connection has broken or was closed.
	Done() <-chan struct{}

	// Close may discard frames that are still queued.
	Close() error
}
