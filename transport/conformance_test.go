package transport_test

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/vigil/vigil/internal/testenv"
	"github.com/vigil/vigil/transport"
	"github.com/vigil/vigil/transport/memory"
	"github.com/vigil/vigil/transport/tcp"
	"github.com/vigil/vigil/transport/zmq"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	loopback   = netip.MustParseAddrPort("127.0.0.1:0")
	keyA, keyB = bytes.Repeat([]byte("a"), 32), bytes.Repeat([]byte("b"), 32)
)

// each runs a test on every driver, with and without a key.
func each(t *testing.T, test func(t *testing.T, driver transport.Driver, keys [][]byte)) {
	for _, driver := range []transport.Driver{zmq.New(), tcp.New(), memory.NewNetwork().Driver("host")} {
		t.Run(driver.Name(), func(t *testing.T) {
			testenv.Driver(t, driver.Name())
			t.Run("plain", func(t *testing.T) { test(t, driver, nil) })
			t.Run("secured", func(t *testing.T) { test(t, driver, [][]byte{keyA}) })
		})
	}
}

type node struct {
	transport.Endpoint
	frames chan []byte
	logs   *observer.ObservedLogs
	close  func() error
}

func listen(t *testing.T, driver transport.Driver, bind netip.AddrPort, keys [][]byte) *node {
	t.Helper()
	core, logs := observer.New(zap.WarnLevel)
	n, done := &node{frames: make(chan []byte), logs: logs}, make(chan struct{})
	var err error
	n.Endpoint, err = driver.Listen(transport.Config{Bind: bind, Keys: keys, Logger: zap.New(core), Receive: func(frame []byte) {
		select {
		case n.frames <- slices.Clone(frame):
		case <-done:
		}
	}})
	if err != nil {
		t.Fatal(err)
	}
	n.close = sync.OnceValue(func() error { close(done); return n.Close() })
	t.Cleanup(func() { _ = n.close() })
	return n
}

func (n *node) try(t *testing.T, to netip.AddrPort) (transport.Conn, error) {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	conn, err := n.Dial(ctx, to)
	if err == nil {
		t.Cleanup(func() { _ = conn.Close() })
	}
	return conn, err
}

func (n *node) dial(t *testing.T, to *node) transport.Conn {
	t.Helper()
	conn, err := n.try(t, to.Addr())
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func (n *node) expect(t *testing.T, want []byte) {
	t.Helper()
	select {
	case got := <-n.frames:
		if !bytes.Equal(got, want) {
			t.Fatalf("got a frame of %d bytes, want another of %d", len(got), len(want))
		}
	case <-time.After(testenv.Patience):
		t.Fatal("no frame came")
	}
}

func send(t *testing.T, conn transport.Conn, frame []byte) {
	t.Helper()
	if err := conn.Send(frame); err != nil {
		t.Fatal(err)
	}
}

// The receiver reads nothing until all is sent, so Send must not wait for it.
func TestFramesArriveWholeAndInOrder(t *testing.T) {
	each(t, func(t *testing.T, driver transport.Driver, keys [][]byte) {
		a, b := listen(t, driver, loopback, keys), listen(t, driver, loopback, keys)
		conn := a.dial(t, b)
		sizes := slices.Repeat([]int{1, 4091, 4092, 4093, 4096, 4097, 70_000, transport.MaxFrame}, 40)
		buf := make([]byte, transport.MaxFrame)
		for i, size := range sizes {
			copy(buf, bytes.Repeat([]byte{byte(i)}, size))
			send(t, conn, buf[:size])
		}
		for i, size := range sizes {
			b.expect(t, bytes.Repeat([]byte{byte(i)}, size))
		}
		if conn.Send(make([]byte, transport.MaxFrame+1)) == nil {
			t.Error("an oversized frame was taken")
		}
	})
}

func TestClosedPeerIsSeenAndRefuses(t *testing.T) {
	each(t, func(t *testing.T, driver transport.Driver, keys [][]byte) {
		a, b := listen(t, driver, loopback, keys), listen(t, driver, loopback, keys)
		conn := a.dial(t, b)
		if err := b.close(); err != nil {
			t.Fatal(err)
		}
		select {
		case <-conn.Done():
		case <-time.After(testenv.Patience):
			t.Fatal("the break went unnoticed")
		}
		if _, err := a.try(t, b.Addr()); !errors.Is(err, transport.ErrRefused) {
			t.Fatalf("a dial to a closed port gave %v", err)
		}

		// The port is free at once, and its new owner gets nothing of the old connection.
		_ = conn.Send([]byte("stale"))
		b = listen(t, driver, b.Addr(), keys)
		send(t, a.dial(t, b), []byte("fresh"))
		b.expect(t, []byte("fresh"))
		if _ = conn.Close(); conn.Send([]byte("x")) == nil {
			t.Error("a closed connection took a frame")
		}
	})
}

func TestPortInUse(t *testing.T) {
	each(t, func(t *testing.T, driver transport.Driver, keys [][]byte) {
		taken := listen(t, driver, loopback, keys).Addr()
		_, err := driver.Listen(transport.Config{Bind: taken, Keys: keys, Logger: zap.NewNop()})
		if err == nil || !bytes.Contains([]byte(err.Error()), []byte("already in use")) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestIPv6(t *testing.T) {
	each(t, func(t *testing.T, driver transport.Driver, keys [][]byte) {
		bind := netip.MustParseAddrPort("[::1]:0")
		a, b := listen(t, driver, bind, keys), listen(t, driver, bind, keys)
		send(t, a.dial(t, b), []byte("hi"))
		b.expect(t, []byte("hi"))
	})
}

func TestWrongKeyIsRefusedAndLogged(t *testing.T) {
	each(t, func(t *testing.T, driver transport.Driver, keys [][]byte) {
		for _, pair := range [][2][][]byte{{keys, {keyB}}, {{keyB}, keys}} {
			server, client := listen(t, driver, loopback, pair[0]), listen(t, driver, loopback, pair[1])
			if _, err := client.try(t, server.Addr()); !errors.Is(err, transport.ErrHandshake) {
				t.Fatalf("got %v", err)
			}
			testenv.Eventually(t, "the server's log line", func() bool { return server.logs.FilterMessage("refused a connection").Len() > 0 })
		}
	})
}

func TestKeyRotation(t *testing.T) {
	each(t, func(t *testing.T, driver transport.Driver, _ [][]byte) {
		stages := [][][]byte{{keyA}, {keyA, keyB}, {keyB, keyA}, {keyB}}
		for i := range len(stages) - 1 {
			older, newer := listen(t, driver, loopback, stages[i]), listen(t, driver, loopback, stages[i+1])
			send(t, older.dial(t, newer), []byte("up"))
			newer.expect(t, []byte("up"))
			send(t, newer.dial(t, older), []byte("down"))
			older.expect(t, []byte("down"))
		}
	})
}

func TestOtherDriverIsAHandshakeFailure(t *testing.T) {
	testenv.Driver(t, "zmq")
	a, b := listen(t, tcp.New(), loopback, nil), listen(t, zmq.New(), loopback, nil)
	for _, pair := range [][2]*node{{a, b}, {b, a}} {
		if _, err := pair[0].try(t, pair[1].Addr()); !errors.Is(err, transport.ErrHandshake) {
			t.Errorf("got %v", err)
		}
	}
}
