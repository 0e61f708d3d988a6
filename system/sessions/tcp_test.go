package sessions

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/vigil/vigil/internal/testenv"
)

func connected(t *testing.T, l net.Listener) (server, client net.Conn) {
	defer l.Close()
	client, err := net.Dial(l.Addr().Network(), l.Addr().String())
	must(t, err)
	server, err = l.Accept()
	must(t, err)
	t.Cleanup(func() {
		_ = server.Close()
		_ = client.Close()
	})
	return server, client
}

// checkedReader runs check before each read.
type checkedReader struct {
	io.Reader
	check func()
}

func (r checkedReader) Read(p []byte) (int, error) {
	r.check()
	return r.Reader.Read(p)
}

func TestChecksConsumeNothing(t *testing.T) {
	for _, kind := range []string{"tcp", "tls", "unix"} {
		t.Run(kind, func(t *testing.T) {
			network, address := "tcp", "127.0.0.1:0"
			if kind == "unix" {
				network, address = "unix", filepath.Join(t.TempDir(), "s")
			}
			l, err := net.Listen(network, address)
			must(t, err)
			server, client := connected(t, l)
			if kind == "tls" {
				server = tls.Server(server, &tls.Config{Certificates: []tls.Certificate{testCertificate()}})
				client = tls.Client(client, &tls.Config{InsecureSkipVerify: true})
			}
			conn, err := start(t, Config[int]{}).TCP(server)
			must(t, err)
			const size = 1 << 20
			go func() { _, _ = io.CopyN(client, content(), size) }()
			must(t, verify(checkedReader{server, func() {
				if !conn.IsAlive(t.Context()) {
					t.Error("dead while sending")
				}
			}}, size))
			must(t, client.Close())
			_, _ = io.Copy(io.Discard, server)
			testenv.Eventually(t, "the verdict", func() bool { return !conn.IsAlive(t.Context()) })
		})
	}
}

func TestLastBytesOutliveTheirSender(t *testing.T) {
	server, client := connected(t, listen(t, nil))
	conn, err := start(t, Config[int]{}).TCP(server)
	must(t, err)
	_, err = io.CopyN(client, content(), 1000)
	must(t, errors.Join(err, client.(*net.TCPConn).CloseWrite()))
	if !conn.IsAlive(t.Context()) {
		t.Fatal("dead before its bytes were read")
	}
	must(t, verify(server, 1000))
	testenv.Eventually(t, "the verdict", func() bool { return !conn.IsAlive(t.Context()) })
}

func TestResetIsLeftForTheReader(t *testing.T) {
	server, client := connected(t, listen(t, nil))
	conn, err := start(t, Config[int]{}).TCP(server)
	must(t, err)
	must(t, errors.Join(client.(*net.TCPConn).SetLinger(0), client.Close()))
	testenv.Eventually(t, "the verdict", func() bool { return !conn.IsAlive(t.Context()) })
	if _, err := server.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("read: %v", err)
	}
}

func TestTCPNeedsASocket(t *testing.T) {
	m := start(t, Config[int]{})
	piped, _ := net.Pipe()
	for want, conn := range map[string]net.Conn{"NetConn() net.Conn": piped, "is nil": nil} {
		if _, err := m.TCP(conn); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
