//go:build cgo

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/vigil/vigil/actor"
)

func main() {
	var beat actor.HeartbeatConfig
	flag.DurationVar(&beat.Interval, "interval", time.Second, "how often each peer is pinged")
	flag.DurationVar(&beat.Timeout, "timeout", 2*time.Second, "the longest pause that never fails a node")
	flag.IntVar(&beat.MaxMissed, "max-missed", 3, "intervals without a pong before the verdict")
	flag.BoolVar(&beat.NoStagger, "no-stagger", false, "ping all peers at once")
	name := flag.String("node", "", "be this node (set by the demo)")
	cluster := flag.String("cluster", "", "the node's cluster (set by the demo)")
	seed := flag.String("join", "", "the node's seed (set by the demo)")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	err := beat.Validate()
	switch {
	case err != nil:
	case flag.NArg() > 0:
		err = fmt.Errorf("%q is not a flag: see -help", flag.Arg(0))
	case *name != "":
		err = runNode(ctx, *name, *cluster, *seed, beat)
	default:
		err = tellStory(ctx, beat)
	}
	if errors.Is(err, context.Canceled) {
		fmt.Fprintln(os.Stderr, "\nInterrupted. Every node is stopped.")
		os.Exit(130)
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "The demo failed:", err)
		os.Exit(1)
	}
}
