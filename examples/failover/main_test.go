package main

import (
	"syscall"
	"testing"

	"github.com/vigil/vigil/examples/internal/exampletest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestThePoolKeepsAnswering(t *testing.T) {
	for verb, args := range map[string][]string{"Killing": nil, "Freezing": {"-freeze"}} {
		t.Run(verb, func(t *testing.T) {
			t.Parallel()
			run := exampletest.Start(t, args...)
			run.ExpectExit(0)
			run.Expect(`b: worker-2, worker-5\n`)
			run.Expect(verb + ` node b.*\n(  worker-[25] answers again, from node [ac], after .*s\n){2}`)
			run.Expect(`The pool:\n  a: (worker-\d,? ?){3}\n  c: (worker-\d,? ?){3}\n\nAll [1-9]\d* requests were answered`)
			run.ExpectNoProcess(3)
		})
	}
}

func TestCtrlCLeavesNoProcess(t *testing.T) {
	run := exampletest.Start(t, "-freeze")
	run.Expect("Freezing")
	run.Signal(syscall.SIGINT)
	run.ExpectExit(1)
	run.ExpectNoProcess(3)
}
