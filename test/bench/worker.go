package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"
	"time"
)

const (
	jobVariable  = "VIGIL_BENCH_JOB"
	serverPrefix = "server"
	loopback     = "127.0.0.1"

	// askTimeout is Vigil's default, which the peers are given too.
	askTimeout = 5 * time.Second
	// drainTimeout is for the ask that waits behind a whole batch.
	drainTimeout = time.Minute
)

// A server has two actors, so that an ask does not wait in a stream's mailbox.
const (
	streamActor = "stream"
	echoActor   = "echo"
)

// job is what one process is to do.
type job struct {
	Runtime string
	Name    string
	Server  bool
	Servers []string // the addresses of those that run already
	Secret  string
	Profile string
	Work    workload
}

func (j job) remote() bool { return j.Server || len(j.Servers) > 0 }

// goRuntime is the two halves of a runtime that is written in Go.
type goRuntime struct {
	serve  func(job) (address string, err error) // returns once it listens
	client func(job) error
}

var goRuntimes = map[string]goRuntime{
	vigil:    vigilRuntime(nil),
	vigilTCP: vigilOverTCP,
	proto:    {serveProto, runProto},
	bareTCP:  {serveTCP, runTCP},
}

// work is main for a client or a server. Nothing is shut down: the process just ends.
func work(encoded string) error {
	var j job
	if err := json.Unmarshal([]byte(encoded), &j); err != nil {
		return fmt.Errorf("reading %s: %w", jobVariable, err)
	}
	rt, ok := goRuntimes[j.Runtime]
	if !ok {
		return fmt.Errorf("unknown runtime %q", j.Runtime)
	}
	if j.Profile != "" {
		file, err := os.Create(j.Profile)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	if !j.Server {
		if err := rt.client(j); err != nil {
			return err
		}
		pprof.StopCPUProfile() // after "done" the process may be ended at once
		fmt.Println("done")
		return nil
	}
	terminated := make(chan os.Signal, 1)
	signal.Notify(terminated, syscall.SIGTERM)
	address, err := rt.serve(j)
	if err != nil {
		return err
	}
	fmt.Println("ready", address)
	<-terminated
	return nil
}

func report(metric string, value float64) { fmt.Println("metric", metric, value) }
func reportArmed(server string)           { fmt.Println("armed", server) }
func reportNotice(at time.Time)           { fmt.Println("noticed", at.UnixNano()) }
