//go:build !linux || race

package tcp

import "syscall"

// The race detector learns from these that a read follows its write.

func read(fd uintptr, p []byte) (int, error)  { return syscall.Read(int(fd), p) }
func write(fd uintptr, p []byte) (int, error) { return syscall.Write(int(fd), p) }
