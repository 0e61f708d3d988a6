package hostproxy

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/internal/procgroup"
	"github.com/vigil/vigil/internal/testenv"
)

// Scripts for the command sh. The long ones print a grandchild's process ID
// once their traps are set.
const (
	polite   = `trap 'printf bye >&2; exit 0' TERM; sh -c 'echo $$; exec sleep 300' & wait`
	plain    = `sh -c 'echo $$; exec sleep 300' & wait`
	stubborn = `trap '' TERM; sleep 300 & echo $!; wait`
	// gated finishes when the file named by its argument exists.
	gated = `echo $$; until [ -e "$0" ]; do sleep 0.02; done; exit 3`

	// never is a period that no test outlasts.
	never = time.Hour
)

func TestMain(m *testing.M) {
	if role := os.Getenv(roleVariable); role != "" {
		if err := playRole(role); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		os.Exit(0)
	}
	goleak.VerifyTestMain(m)
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func shellIn(dir string) []Command {
	return []Command{{Path: "sh", Args: []string{"-c"}, Dir: dir}}
}

// startSystem starts a system that is shut down without grace after the test.
func startSystem(tb testing.TB, cfg actor.Config) *actor.ActorSystem {
	tb.Helper()
	sys, err := actor.Start(context.Background(), cfg)
	must(tb, err)
	tb.Cleanup(func() { _ = sys.Shutdown(context.Background()) })
	return sys
}

func startProxy(tb testing.TB, sys *actor.ActorSystem, cfg Config) *Proxy {
	tb.Helper()
	p, err := Start(context.Background(), sys, cfg)
	must(tb, err)
	tb.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		_ = p.Stop(ctx)
	})
	return p
}

// serve starts a proxy for sh on a new directory, in this process.
func serve(tb testing.TB, cfg Config) (*Proxy, share) {
	tb.Helper()
	s := share{tb, tb.TempDir()}
	if cfg.Commands == nil {
		cfg.Commands = shellIn("")
	}
	cfg.Commands[0].Dir = s.dir
	return startProxy(tb, startSystem(tb, actor.Config{}), cfg), s
}

// share is a client that speaks the file protocol without the script.
type share struct {
	tb  testing.TB
	dir string
}

func (s share) at(name string) string { return filepath.Join(s.dir, name) }

func (s share) write(name, content string) {
	s.tb.Helper()
	must(s.tb, os.WriteFile(s.at(name), []byte(content), 0o644))
}

func (s share) read(name string) string {
	content, _ := os.ReadFile(s.at(name))
	return string(content)
}

func (s share) exists(name string) bool {
	_, err := os.Lstat(s.at(name))
	return err == nil
}

func (s share) submit(id string, args ...string) {
	s.tb.Helper()
	var content strings.Builder
	for _, arg := range args {
		content.WriteString(arg + "\x00")
	}
	s.write(id+".req.tmp", content.String())
	s.write(".heartbeat", "")
	must(s.tb, os.Rename(s.at(id+".req.tmp"), s.at(id+".req")))
}

// beat touches a heartbeat, far more often than a client must, until stop.
func (s share) beat(name string) (stop func()) {
	s.write(name, "")
	ctx, cancel := context.WithCancel(context.Background())
	var beater sync.WaitGroup
	beater.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			_ = os.Chtimes(s.at(name), time.Now(), time.Now())
		}
	})
	stop = func() { cancel(); beater.Wait() }
	s.tb.Cleanup(stop)
	return stop
}

// running submits a long script and returns the process ID it prints.
func (s share) running(id string, args ...string) int {
	s.tb.Helper()
	s.submit(id, args...)
	return awaitPID(s.tb, func() string { return s.read(id + ".stdout") })
}

func (s share) wantExit(id, want string) {
	s.tb.Helper()
	testenv.Eventually(s.tb, id+".exit", func() bool { return s.exists(id + ".exit") })
	if got := s.read(id + ".exit"); got != want {
		s.tb.Errorf("%s.exit holds %q, want %q; stderr %q", id, got, want, s.read(id+".stderr"))
	}
}

func awaitPID(tb testing.TB, output func() string) int {
	tb.Helper()
	testenv.Eventually(tb, "a process ID", func() bool { return strings.Contains(output(), "\n") })
	line, _, _ := strings.Cut(output(), "\n")
	pid, err := strconv.Atoi(line)
	must(tb, err)
	return pid
}

func wantGone(tb testing.TB, pids ...int) {
	tb.Helper()
	for _, pid := range pids {
		if procgroup.Running(pid) {
			tb.Errorf("process %d lives", pid)
		}
	}
}

func awaitGone(tb testing.TB, pid int) {
	tb.Helper()
	testenv.Eventually(tb, "the command to end", func() bool { return !procgroup.Running(pid) })
}

func wantContains(tb testing.TB, got, want string) {
	tb.Helper()
	if !strings.Contains(got, want) {
		tb.Errorf("%q does not contain %q", got, want)
	}
}

// transcript is a writer that can be read meanwhile.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}
