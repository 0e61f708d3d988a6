//go:build cgo

package main

import (
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/vigil/vigil/examples/internal/exampletest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestEveryStepHappens(t *testing.T) {
	t.Parallel()
	run := exampletest.Start(t)
	run.ExpectExit(0)
	run.Expect("(?s)" + strings.Join([]string{
		`a  pings: b answers in [\d.]+ ms, c answers in`,
		`SIGSTOP`, `detected in \d+ ms`, `detected in \d+ ms`,
		`watch  down: node "b": node_failed`, `link   exit: node "b": node_failed`,
		`ErrNodeLost`, `"store" is gone`, `restarted on c`,
		`SIGCONT`, `old copy`, `b is back`,
		`SIGKILL`, `\(connection_refused\)`, `\(connection_refused\)`,
		`SIGTERM`, `c left`, `Done`,
	}, ".*"))
	run.ExpectNoProcess(3)
}

func TestNoProcessOutlivesTheDemo(t *testing.T) {
	t.Parallel()
	for sig, code := range map[syscall.Signal]int{syscall.SIGINT: 130, syscall.SIGKILL: -1} {
		t.Run(sig.String(), func(t *testing.T) {
			// The long timeout keeps the demo at the step in which b is frozen.
			run := exampletest.Start(t, "-interval", "100ms", "-timeout", "1m")
			run.Expect(`(?s)every 100ms. Silence for 1m0.1s.*SIGSTOP`)
			run.Signal(sig)
			run.ExpectExit(code)
			run.ExpectNoProcess(3)
		})
	}
}

func TestAMissedStepFailsTheDemo(t *testing.T) {
	run := exampletest.Start(t, "-timeout", "1m")
	pid, _ := strconv.Atoi(run.Expect(`c  \S+  pid (\d+)\n`)[1])
	if err := syscall.Kill(pid, syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	run.ExpectExit(1)
	run.Expect("The demo failed: ")
	run.ExpectNoProcess(3)
}

func TestABadFlagNamesItsField(t *testing.T) {
	run := exampletest.Start(t, "-interval", "1ms")
	run.ExpectExit(1)
	run.Expect("Interval is 1ms")
	run.ExpectNoProcess(0)
}
