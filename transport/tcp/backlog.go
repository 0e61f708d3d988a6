package tcp

import (
	"net"
	"slices"
	"sync"
	"syscall"
)

// backlog is a socket whose writes never wait. They go straight to the kernel
// from the caller's goroutine; what does not fit is left to a background one.
type backlog struct {
	net.Conn
	raw     syscall.RawConn
	attempt func(fd uintptr) bool // built once: a closure would cost each write an allocation
	drainer sync.WaitGroup

	mu       sync.Mutex
	unsent   []byte // of the write in progress
	queue    net.Buffers
	draining bool
	closed   bool
}

func newBacklog(socket *net.TCPConn) (*backlog, error) {
	raw, err := socket.SyscallConn()
	b := &backlog{Conn: socket, raw: raw}
	b.attempt = func(fd uintptr) bool {
		// An error leaves everything unsent, for the drainer to meet again.
		if n, _ := write(fd, b.unsent); n > 0 {
			b.unsent = b.unsent[n:]
		}
		return true
	}
	return b, err
}

func (b *backlog) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return 0, net.ErrClosed
	}
	b.unsent = p
	if !b.draining {
		if err := b.raw.Write(b.attempt); err != nil {
			return 0, err
		}
	}
	if len(b.unsent) > 0 {
		b.queue = append(b.queue, slices.Clone(b.unsent))
		if !b.draining {
			b.draining = true
			b.drainer.Go(b.drain)
		}
	}
	b.unsent = nil
	return len(p), nil
}

func (b *backlog) drain() {
	for {
		b.mu.Lock()
		queue := b.queue
		b.queue, b.draining = nil, len(queue) > 0
		b.mu.Unlock()
		if len(queue) == 0 {
			return
		}
		if _, err := queue.WriteTo(b.Conn); err != nil {
			_ = b.shut()
			return
		}
	}
}

func (b *backlog) shut() error {
	b.mu.Lock()
	b.closed, b.queue = true, nil
	b.mu.Unlock()
	return b.Conn.Close()
}

func (b *backlog) Close() error {
	err := b.shut()
	b.drainer.Wait()
	return err
}
