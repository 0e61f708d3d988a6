package tcp

import (
	"errors"
	"io"
	"net"
	"syscall"
)

// reader is a socket that is read with this package's read.
type reader struct {
	net.Conn
	raw     syscall.RawConn
	attempt func(fd uintptr) bool

	into []byte
	n    int
	err  error
}

func newReader(socket *net.TCPConn) *reader {
	r := &reader{Conn: socket}
	r.raw, _ = socket.SyscallConn() // fails only for a nil socket
	r.attempt = func(fd uintptr) bool {
		for r.err = syscall.EINTR; errors.Is(r.err, syscall.EINTR); {
			r.n, r.err = read(fd, r.into)
		}
		return !errors.Is(r.err, syscall.EAGAIN)
	}
	return r
}

func (r *reader) Read(p []byte) (int, error) {
	r.into = p
	err := r.raw.Read(r.attempt)
	switch r.into = nil; {
	case err != nil:
		return 0, err
	case r.err != nil:
		return 0, r.err
	case r.n == 0 && len(p) > 0:
		return 0, io.EOF
	}
	return r.n, nil
}
