package cluster

import (
	"context"
	"fmt"
	"log"
	"net"
	"strings"
	"time"

	"github.com/hashicorp/memberlist"
	"go.uber.org/zap"
)

// Sockets carry gossip.
type Sockets interface {
	memberlist.Transport
	// GetAutoBindPort returns the bound port.
	GetAutoBindPort() int
}

// dialTimeout is short because the kernel backs off between SYNs: a long dial
// would go on waiting well after a partition had healed.
const dialTimeout = 1500 * time.Millisecond

func (c *Cluster) listen() (Sockets, error) {
	if c.cfg.Listen != nil {
		return c.cfg.Listen(c.cfg.Bind)
	}
	for try := 1; ; try++ {
		bound, err := memberlist.NewNetTransport(&memberlist.NetTransportConfig{
			BindAddrs: []string{c.cfg.Bind.Addr().String()}, BindPort: int(c.cfg.Bind.Port()), Logger: stdLogger(c.log),
		})
		if err == nil {
			return realSockets{bound, c.ctx}, nil
		}
		// A free TCP port may be taken for UDP.
		if c.cfg.Bind.Port() != 0 || try == 10 {
			return nil, fmt.Errorf("cannot listen for gossip on %s (choose another address or port, or stop what holds it): %w", c.cfg.Bind, err)
		}
	}
}

// realSockets ends its streams with the cluster, since Join takes no context.
type realSockets struct {
	Sockets
	ctx context.Context
}

func (s realSockets) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: min(timeout, dialTimeout)}).DialContext(s.ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return stream{conn, context.AfterFunc(s.ctx, func() { _ = conn.Close() })}, nil
}

type stream struct {
	net.Conn
	release func() bool
}

func (s stream) Close() error {
	s.release()
	return s.Conn.Close()
}

// stdLogger turns memberlist's lines into zap entries. Its suspicions are routine
// and are no verdicts, so they go to debug level.
func stdLogger(logger *zap.Logger) *log.Logger { return log.New(logWriter{logger}, "", 0) }

type logWriter struct{ log *zap.Logger }

func (w logWriter) Write(line []byte) (int, error) {
	prefix, text, _ := strings.Cut(strings.TrimSpace(string(line)), " ")
	level := zap.DebugLevel
	if prefix == "[WARN]" || prefix == "[ERR]" || prefix == "[ERROR]" {
		level = zap.WarnLevel
	}
	if strings.Contains(text, "use of closed network connection") {
		level = zap.DebugLevel // its goroutines outlive Shutdown by a moment
	}
	w.log.Log(level, "gossip", zap.String("detail", strings.TrimPrefix(text, "memberlist: ")))
	return len(line), nil
}
