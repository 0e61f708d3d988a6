package probe

import (
	"os"

	"golang.org/x/sys/unix"
)

// parent is read at start-up, because an orphan's parent is whoever adopted it.
var parent = os.Getppid()

// StdioAlive reports false once the parent process has exited or either file
// is closed at one of its ends.
func StdioAlive(v *Visit, in, out *os.File) bool {
	switch {
	case os.Getppid() != parent:
		v.Cause = "the parent process exited"
	case ended(out, unix.POLLOUT):
		v.Cause = "the output is closed"
	case ended(in, unix.POLLIN|pollPeerClosed):
		v.Cause = "the input is closed"
	default:
		return true
	}
	return false
}

func ended(file *os.File, events int16) (gone bool) {
	// File.Fd would switch the descriptor to blocking mode.
	raw, err := file.SyscallConn()
	if err != nil {
		return true
	}
	err = raw.Control(func(fd uintptr) {
		// POLLNVAL will not do: macOS also says it of terminals.
		if _, err := unix.FcntlInt(fd, unix.F_GETFD, 0); err != nil {
			gone = true
			return
		}
		gone = poll(int(fd), events)&(unix.POLLHUP|unix.POLLERR|pollPeerClosed) != 0
		if gone && events&unix.POLLIN != 0 {
			gone = unread(int(fd)) == 0 // Input has not ended until it is read.
		}
	})
	return gone || err != nil
}
