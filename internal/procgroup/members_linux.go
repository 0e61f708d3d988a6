package procgroup

import (
	"bytes"
	"errors"
	"os"
	"strconv"
	"syscall"
)

// signalOnHostDeath covers the moment between the fork and the guardian
// learning the group's ID.
func signalOnHostDeath(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGTERM }

// hasLiveMembers ignores zombies: they answer signal 0, and under an init that
// reaps nothing, as in many containers, they stay for good.
func hasLiveMembers(group int) bool {
	if errors.Is(syscall.Kill(-group, 0), syscall.ESRCH) {
		return false
	}
	entries, _ := os.ReadDir("/proc")
	sawZombie := false
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		if id, err := syscall.Getpgid(pid); err != nil || id != group {
			continue
		}
		if Running(pid) {
			return true
		}
		sawZombie = true
	}
	return !sawZombie // with none in sight, /proc is hiding them
}

// Running reports whether a process exists and is not a zombie.
func Running(pid int) bool {
	stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	if err != nil {
		return !errors.Is(syscall.Kill(pid, 0), syscall.ESRCH)
	}
	// The fields follow the name, which may hold spaces and parentheses.
	const state, threads = 0, 17
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) <= threads {
		return false
	}
	// A process whose main thread alone has exited also reads as a zombie.
	dead := fields[state][0] == 'Z' || fields[state][0] == 'X'
	return !dead || (string(fields[threads]) != "1" && string(fields[threads]) != "0")
}
