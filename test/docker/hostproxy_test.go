package docker

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/vigil/vigil/internal/procgroup"
	"github.com/vigil/vigil/internal/testenv"
	"github.com/vigil/vigil/system/hostproxy"
)

func TestCommandDiesWithItsContainer(t *testing.T) {
	e := newEngine(t).withApp()
	dir, pids := t.TempDir(), filepath.Join(t.TempDir(), "pids")
	proxy, err := hostproxy.Start(t.Context(), e.system(), hostproxy.Config{
		Commands: []hostproxy.Command{{Path: "sh", Dir: dir}}, HeartbeatStale: 3 * time.Second,
	})
	e.ok(err)

	// The image has no shell for the client script, so the container borrows the host's.
	flags := []string{"--entrypoint", "/proxy/sh", "--no-healthcheck", "--volume", dir + ":/proxy"}
	for _, system := range []string{"/bin", "/lib", "/lib64", "/usr"} {
		if _, err := os.Stat(system); err == nil {
			flags = append(flags, "--volume", system+":"+system+":ro")
		}
	}
	quick := e.create("quick", flags, "-c", `printf '%s|' "$@"; exit 7`, "sh", "two words", "")
	e.docker("start", quick)
	if code, out := e.docker("wait", quick), e.docker("logs", quick); code != "7" || out != "two words||" {
		t.Fatalf("the container printed %q and exited with %s", out, code)
	}

	slow := e.create("slow", flags, "-c", `sleep 600 & echo $$ $! > "$0"; echo running; wait`, pids)
	e.docker("start", slow)
	testenv.Eventually(t, "the command's output", func() bool { return e.docker("logs", slow) == "running" })
	text, err := os.ReadFile(pids)
	e.ok(err)
	running := func() (n int) {
		for field := range strings.FieldsSeq(string(text)) {
			if pid, _ := strconv.Atoi(field); procgroup.Running(pid) {
				n++
			}
		}
		return n
	}
	if running() != 2 || len(proxy.Active()) != 1 {
		t.Fatalf("of the processes %s, %d run", text, running())
	}

	e.docker("kill", slow)
	testenv.Eventually(t, "the command and its child to die", func() bool { return running() == 0 && len(proxy.Active()) == 0 })
	exits, _ := filepath.Glob(filepath.Join(dir, "*.exit"))
	if len(exits) != 1 {
		t.Fatalf("the exit files are %v", exits)
	}
	if status, _ := os.ReadFile(exits[0]); strings.TrimSpace(string(status)) != "124:timeout" {
		t.Errorf("the status is %q", status)
	}
}
