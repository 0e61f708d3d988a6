package probe

import (
	"errors"

	"golang.org/x/sys/unix"
)

// poll returns the events that hold now, and none if it cannot tell.
func poll(fd int, events int16) int16 {
	fds := [1]unix.PollFd{{Fd: int32(fd), Events: events}}
	for {
		if _, err := unix.Poll(fds[:], 0); !errors.Is(err, unix.EINTR) {
			return fds[0].Revents
		}
	}
}

// peekEnd reports whether the next read of a socket would find it ended.
func peekEnd(fd int) bool {
	var one [1]byte
	n, _, err := unix.Recvfrom(fd, one[:], unix.MSG_PEEK|unix.MSG_DONTWAIT)
	if err == nil {
		return n == 0
	}
	return errors.Is(err, unix.ECONNRESET) || errors.Is(err, unix.ETIMEDOUT)
}

// unread counts the bytes that wait to be read.
func unread(fd int) int {
	n, err := unix.IoctlGetInt(fd, ioctlUnread)
	if err != nil {
		return 0
	}
	return n
}
