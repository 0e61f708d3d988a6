package faults

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"strings"
	"testing"

	"go.uber.org/zap"

	"github.com/vigil/vigil/internal/secret"
	"github.com/vigil/vigil/internal/testenv"
	"github.com/vigil/vigil/transport"
)

func (p *process) expectLog(parts ...string) {
	p.r.Helper()
	for _, part := range parts {
		testenv.Eventually(p.r, p.name+" to log "+part, func() bool { return strings.Contains(p.logged(), part) })
	}
}

// dial connects to a node's transport port as a driver with the given secret.
func (r *rig) dial(p *process, withSecret string) (transport.Conn, error) {
	cfg := transport.Config{Bind: netip.MustParseAddrPort("127.0.0.1:0"), Receive: func([]byte) {}, Logger: zap.NewNop()}
	if withSecret != "" {
		cfg.Keys = [][]byte{secret.Derive([]byte(withSecret), "transport")}
	}
	endpoint, err := drivers[r.driver].Listen(cfg)
	r.ok(err)
	r.Cleanup(func() { _ = endpoint.Close() })
	ctx, cancel := context.WithTimeout(context.Background(), testenv.Patience)
	defer cancel()
	conn, err := endpoint.Dial(ctx, netip.MustParseAddrPort(p.transport))
	if err == nil {
		r.Cleanup(func() { _ = conn.Close() })
	}
	return conn, err
}

func TestStrangersGetNothingIn(t *testing.T) {
	quiet(t, func(r *rig) {
		a := r.start("a")
		for _, other := range []string{"", secret.Generate()} {
			stranger := r.start("stranger", func(l *launch) { l.Cluster.Secret = other })
			stranger.expectLog("cannot join", "same secret")
			if _, err := r.dial(a, other); err == nil || !strings.Contains(err.Error(), "same driver and secret") {
				r.Errorf("the transport port gave %v", err)
			}
			if len(stranger.usage().Peers) != 0 {
				r.Error("the stranger learned of a peer")
			}
			stranger.kill()
		}
		a.expectLog("not encrypted", "could decrypt", "refused a connection")
		if u := a.usage(); len(u.Peers) != 0 || u.Stats.Malformed != 0 {
			r.Errorf("something got in: %+v", u)
		}
	})
}

func TestPayloadsAreNotReadableOnTheWire(t *testing.T) {
	const marker = "a text that is easy to spot"
	quiet(t, func(r *rig) {
		// The run with no secret shows that the relay would see it.
		for _, r.secret = range []string{r.secret, ""} {
			r.seeds = nil
			a := r.start("a")
			b, relay := r.relayed("b")
			relay.record.Store(true)
			b.host("sink")
			a.do(command{Op: "send", Name: "sink", Node: marker, Count: 10})
			if relay.saw(marker) != (r.secret == "") {
				r.Errorf("with the secret %q the relay saw the text: %t", r.secret, relay.saw(marker))
			}
			a.kill()
			b.kill()
		}
	})
}

func TestMalformedFramesAreRefusedAndCounted(t *testing.T) {
	quiet(t, func(r *rig) {
		a, b, c := r.three()
		conn, err := r.dial(a, r.secret)
		r.ok(err)
		header := append([]byte{1}, bytes.Repeat([]byte{0, 0, 0, 0, 0, 0, 0, 9}, 3)...)
		frames := [][]byte{
			{6}, header[:20], // truncated
			append(header, 1, 0xff, 0xff, 0xff, 0xff, 0xff, 0x0f), // a name of 500 GB
			bytes.Repeat([]byte{0x91}, transport.MaxFrame),        // nested arrays
		}
		for _, frame := range frames {
			r.ok(conn.Send(frame))
		}
		testenv.Eventually(r, "the frames to be counted", func() bool { return a.usage().Stats.Malformed == uint64(len(frames)) })
		for _, addr := range []string{a.gossip, a.transport} {
			raw, err := net.Dial("tcp", addr)
			r.ok(err)
			_, _ = raw.Write(bytes.Repeat([]byte{0xff}, 1<<16))
			r.ok(raw.Close())
		}
		r.talk(a, b, c)
		a.expectClosings()
	})
}
