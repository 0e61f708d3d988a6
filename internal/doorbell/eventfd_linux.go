package doorbell

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

func open() *os.File {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil
	}
	return os.NewFile(uintptr(fd), "doorbell")
}

// signal adds one to the counter. Each write is an edge to the poller, so nobody has
// to read it.
func signal(fd uintptr) {
	one := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, fd, uintptr(unsafe.Pointer(&one)), 8)
}
