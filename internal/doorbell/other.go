//go:build !linux

package doorbell

import "os"

func open() *os.File { return nil }

func signal(uintptr) {}
