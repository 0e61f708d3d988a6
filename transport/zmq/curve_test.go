//go:build cgo

package zmq

import (
	"bytes"
	"errors"
	"net/netip"
	"testing"

	"go.uber.org/goleak"
	"go.uber.org/zap"

	"github.com/vigil/vigil/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// CURVE alone would let this client in: it is ZAP that refuses it.
func TestKnowingTheServersPublicKeyIsNotEnough(t *testing.T) {
	frames := make(chan string, 1)
	listening, err := New().Listen(transport.Config{
		Bind: netip.MustParseAddrPort("127.0.0.1:0"), Keys: [][]byte{bytes.Repeat([]byte("k"), 32)},
		Receive: func(frame []byte) { frames <- string(frame) }, Logger: zap.NewNop(),
	})
	if err != nil {
		t.Fatal(err)
	}
	defer listening.Close()
	server := listening.(*endpoint)

	stranger := deriveKeys([][]byte{[]byte("a stranger's")})[0]
	stranger.server = server.keys[0].server // of which a client uses only the public half
	if conn, err := server.dial(t.Context(), server.Addr(), &stranger); !errors.Is(err, transport.ErrHandshake) {
		if err == nil {
			_ = conn.Close()
		}
		t.Fatalf("the stranger's dial gave %v", err)
	}

	conn, err := server.dial(t.Context(), server.Addr(), &server.keys[0])
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if err := conn.Send([]byte("member")); err != nil || <-frames != "member" {
		t.Fatalf("a member got nothing in: %v", err)
	}
}
