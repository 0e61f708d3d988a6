// Package exampletest runs an example as a real process, from its test binary.
package exampletest

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/internal/procgroup"
	"github.com/vigil/vigil/internal/testenv"
)

const marker = "VIGIL_RUN_EXAMPLE"

// Main is the example's TestMain. In a process that Start made, it runs main instead.
func Main(m *testing.M, main func()) {
	if os.Getenv(marker) != "" {
		main()
		os.Exit(0)
	}
	goleak.VerifyTestMain(m)
}

// Run is one run of the example.
type Run struct {
	t     *testing.T
	cmd   *exec.Cmd
	ended chan struct{}
	out   output
}

type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// Start runs the example in a process group of its own, as a shell would.
func Start(t *testing.T, args ...string) *Run {
	t.Helper()
	r := &Run{t: t, cmd: exec.CommandContext(t.Context(), os.Args[0], args...), ended: make(chan struct{})}
	r.cmd.Env = append(os.Environ(), marker+"=1", "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	r.cmd.Stdout, r.cmd.Stderr = &r.out, &r.out
	r.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	r.cmd.WaitDelay = testenv.Patience
	if err := r.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = r.cmd.Wait() // ExitCode reports it
		close(r.ended)
	}()
	t.Cleanup(func() {
		<-r.ended
		t.Logf("the example printed:\n%s", &r.out)
	})
	return r
}

func (r *Run) hasEnded() bool {
	select {
	case <-r.ended:
		return true
	default:
		return false
	}
}

// Expect waits for the output to match, and returns the match and its groups.
func (r *Run) Expect(pattern string) (match []string) {
	r.t.Helper()
	re := regexp.MustCompile(pattern)
	testenv.Eventually(r.t, pattern, func() bool {
		ended := r.hasEnded()
		match = re.FindStringSubmatch(r.out.String())
		return match != nil || ended
	})
	if match == nil {
		r.t.Fatalf("the example ended without printing %s", pattern)
	}
	return match
}

// Signal signals the whole process group, as a terminal does on Ctrl-C.
func (r *Run) Signal(sig syscall.Signal) {
	r.t.Helper()
	if err := syscall.Kill(-r.cmd.Process.Pid, sig); err != nil {
		r.t.Fatal(err)
	}
}

// ExpectExit waits for the example to end with the code, which is -1 for a signal.
func (r *Run) ExpectExit(code int) {
	r.t.Helper()
	testenv.Eventually(r.t, "the example to end", r.hasEnded)
	if got := r.cmd.ProcessState.ExitCode(); got != code {
		r.t.Fatalf("the exit code is %d, want %d", got, code)
	}
}

// ExpectNoProcess checks that the example named n processes as "pid N", and that
// none of them is left.
func (r *Run) ExpectNoProcess(n int) {
	r.t.Helper()
	named := regexp.MustCompile(`pid (\d+)`).FindAllStringSubmatch(r.out.String(), -1)
	if len(named) != n {
		r.t.Fatalf("the example named %d processes, want %d", len(named), n)
	}
	for _, match := range named {
		pid, _ := strconv.Atoi(match[1])
		testenv.Eventually(r.t, match[0]+" to end", func() bool { return !procgroup.Running(pid) })
	}
}
