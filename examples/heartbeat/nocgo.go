//go:build !cgo

package main

import (
	"fmt"
	"os"
)

func main() {
	fmt.Fprintln(os.Stderr, "The demo runs on ZeroMQ, which needs a C compiler and CGO_ENABLED=1. ./examples/failover needs neither.")
	os.Exit(1)
}
