//go:build !race

package tcp

import (
	"syscall"
	"unsafe"
)

// rawLimit keeps a raw call to a few microseconds, as the scheduler cannot step in.
const rawLimit = 4096

// The sockets never block, so small transfers need not announce themselves to the
// scheduler. That would wake its monitor thread at each request to an idle node.

func read(fd uintptr, p []byte) (int, error) { return transfer(syscall.SYS_READ, syscall.Read, fd, p) }

func write(fd uintptr, p []byte) (int, error) {
	return transfer(syscall.SYS_WRITE, syscall.Write, fd, p)
}

func transfer(trap uintptr, ordinary func(int, []byte) (int, error), fd uintptr, p []byte) (int, error) {
	if len(p) > rawLimit {
		return ordinary(int(fd), p)
	}
	n, _, errno := syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
