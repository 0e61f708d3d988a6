//go:build !linux

package procgroup

import (
	"errors"
	"syscall"
)

func signalOnHostDeath(*syscall.SysProcAttr) {}

// hasLiveMembers counts an error as empty: macOS answers EPERM for a group of
// zombies.
func hasLiveMembers(group int) bool { return syscall.Kill(-group, 0) == nil }

// Running reports whether a process exists.
func Running(pid int) bool { return !errors.Is(syscall.Kill(pid, 0), syscall.ESRCH) }
