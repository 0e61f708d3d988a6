//go:build !linux

package probe

import "time"

const (
	pollPeerClosed = 0          // POLLHUP and the peek tell.
	ioctlUnread    = 0x4004667f // FIONREAD
)

// Only Linux tells how long a peer has been silent. Elsewhere the kernel's own
// keepalive and retransmission limits decide.

func capBackoff(int, time.Duration) {}

func readTCPInfo(int, *socketState) {}
