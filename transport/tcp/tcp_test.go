package tcp

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"testing"

	"go.uber.org/goleak"
	"go.uber.org/zap"

	"github.com/vigil/vigil/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The stranger checks nothing, so only the server's own check can refuse it.
func TestServerChecksTheClient(t *testing.T) {
	key := bytes.Repeat([]byte("k"), 32)
	server, err := New().Listen(transport.Config{Bind: netip.MustParseAddrPort("127.0.0.1:0"), Keys: [][]byte{key}, Logger: zap.NewNop()})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	member, _ := tlsConfig([][]byte{key})
	stranger, _ := tlsConfig([][]byte{[]byte("a stranger's")})
	copied := tls.Certificate{Certificate: member.Certificates[0].Certificate, PrivateKey: stranger.Certificates[0].PrivateKey}

	for name, certificates := range map[string][]tls.Certificate{
		"member": member.Certificates, "no certificate": nil, "its own": stranger.Certificates, "a copy of the server's": {copied},
	} {
		conn, err := tls.Dial("tcp", server.Addr().String(), &tls.Config{InsecureSkipVerify: true, Certificates: certificates})
		if err == nil {
			_, _ = io.WriteString(conn, greeting)
			err = expectGreeting(conn)
			_ = conn.Close()
		}
		if (err == nil) != (name == "member") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzReadFrames(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x02hi\x00\x00\x00\x00"))
	f.Add([]byte("\xff\xff\xff\xff"))
	f.Add(append([]byte("\x00\x00\x10\x01"), make([]byte, 4097)...))
	f.Fuzz(func(t *testing.T, stream []byte) {
		var again []byte
		err := readFrames(bytes.NewReader(stream), func(frame []byte) {
			again = append(binary.BigEndian.AppendUint32(again, uint32(len(frame))), frame...)
		})
		rest, ok := bytes.CutPrefix(stream, again)
		oversized := len(rest) >= 4 && binary.BigEndian.Uint32(rest) > transport.MaxFrame
		if !ok || errors.Is(err, errOversized) != oversized {
			t.Fatalf("%x was read as %x: %v", stream, again, err)
		}
	})
}
