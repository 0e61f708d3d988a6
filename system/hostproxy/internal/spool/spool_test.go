package spool

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var epoch = time.Unix(1_000_000, 0)

type fixture struct {
	*Dir
	t *testing.T
}

func newFixture(t *testing.T) fixture {
	t.Helper()
	d, err := Open(filepath.Join(t.TempDir(), "a dir"), "tool")
	must(t, err)
	t.Cleanup(d.Close)
	return fixture{d, t}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (f fixture) at(name string) string { return filepath.Join(f.path, name) }

func (f fixture) write(name, content string) {
	f.t.Helper()
	must(f.t, os.WriteFile(f.at(name), []byte(content), 0o644))
}

func (f fixture) read(name string) string {
	content, _ := os.ReadFile(f.at(name))
	return string(content)
}

// touch stamps the file as a client with the given clock would.
func (f fixture) touch(name string, clock time.Time) {
	f.t.Helper()
	f.write(name, "")
	must(f.t, os.Chtimes(f.at(name), clock, clock))
}

func (f fixture) take(id string) *Request {
	f.t.Helper()
	r, err := f.Take(id, 1000, epoch)
	must(f.t, err)
	f.t.Cleanup(r.close)
	return r
}

func (f fixture) names() (names []string) {
	entries, err := os.ReadDir(f.path)
	must(f.t, err)
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

func FuzzParseArgs(f *testing.F) {
	for _, seed := range []string{"", "\x00", "a\x00\x00b c\n\xff\x00", "cut"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		args, err := parseArgs(content)
		if whole := content == "" || content[len(content)-1] == 0; whole != (err == nil) {
			t.Fatalf("%q: error %v", content, err)
		}
		var again strings.Builder
		for _, arg := range args {
			again.WriteString(arg + "\x00")
		}
		if err == nil && (again.String() != content || len(args) != strings.Count(content, "\x00")) {
			t.Fatalf("%q gave %q", content, args)
		}
	})
}

func FuzzSplitName(f *testing.F) {
	for _, seed := range []string{"a.req", ".heartbeat", "a.req.tmp", "../a.exit", "a.req.req"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if id, ext, ok := splitName(name); ok && (id+ext != name || id == "" || filepath.Base(id+extExit) != id+extExit) {
			t.Fatalf("%q gave %q and %q", name, id, ext)
		}
	})
}

func TestSecondOpenIsRefusedUntilClose(t *testing.T) {
	path := t.TempDir()
	d, err := Open(path, "a")
	must(t, err)
	if _, err := Open(path, "b"); !errors.Is(err, ErrLocked) {
		t.Fatalf("got %v", err)
	}
	if d.exists("b") {
		t.Error("the refused proxy wrote its script")
	}
	d.Close()
	d, err = Open(path, "b")
	must(t, err)
	d.Close()
}

func TestPlantedFilesLeadNowhere(t *testing.T) {
	plants := map[string]func(outside, name string) error{
		"symlink":          os.Symlink,
		"dangling symlink": func(outside, name string) error { return os.Symlink(outside+".new", name) },
		"hard link":        os.Link,
		"fifo":             func(_, name string) error { return syscall.Mkfifo(name, 0o666) },
		"directory":        func(_, name string) error { return os.Mkdir(name, 0o777) },
	}
	for kind, plant := range plants {
		for _, name := range []string{"x.req", "x.stdin", "x.stdout", "x.stderr", "x.exit", "x.exit.tmp", "tool", ".client.tmp"} {
			t.Run(kind+" as "+name, func(t *testing.T) {
				f := newFixture(t)
				outside := filepath.Join(t.TempDir(), "private")
				must(t, os.WriteFile(outside, []byte("private\x00"), 0o600))
				f.write("x.req", "arg\x00")
				os.Remove(f.at(name))
				must(t, plant(outside, f.at(name)))

				must(t, f.writeScript())
				r := f.take("x")
				if input := name == "x.req" || name == "x.stdin"; input != errors.Is(r.Invalid, errIrregular) {
					t.Errorf("Invalid is %v", r.Invalid)
				}
				if r.Stdin != nil || slices.Contains(r.Args, "private") {
					t.Error("the planted file was read")
				}
				_, _ = r.Stdout.WriteString("out")
				_, _ = r.Stderr.WriteString("err")
				must(t, r.Finish("3"))

				if got := f.read("x.stdout") + f.read("x.stderr") + f.read("x.exit"); got != "outerr3" || f.read("tool") != string(clientScript) {
					t.Errorf("the directory holds %q", got)
				}
				content, _ := os.ReadFile(outside)
				info, _ := os.Stat(outside)
				siblings, _ := os.ReadDir(filepath.Dir(outside))
				if string(content) != "private\x00" || info.Mode() != 0o600 || len(siblings) != 1 {
					t.Errorf("outside: %q, mode %v, %d files", content, info.Mode(), len(siblings))
				}
			})
		}
	}
}

func TestRequestLimits(t *testing.T) {
	f := newFixture(t)
	f.write("fits.req", strings.Repeat("a", 999)+"\x00")
	f.write("big.req", strings.Repeat("a", 1000)+"\x00")
	must(t, f.take("fits").Invalid)
	if err := f.take("big").Invalid; err == nil || !strings.Contains(err.Error(), "1000 bytes") {
		t.Errorf("got %v", err)
	}
	longest := strings.Repeat("i", maxID)
	f.write(longest+".req", "")
	must(t, f.take(longest).Finish("0"))
	f.write(longest+"i.req", "")
	if _, err := f.Take(longest+"i", 1000, epoch); err == nil || f.exists(longest+"i.req") {
		t.Errorf("an ID over the limit: %v", err)
	}
}

func TestOutputFileMadeByTheClientIsKept(t *testing.T) {
	f := newFixture(t)
	f.write("x.stdout", "left from before")
	f.write("x.exit", "9")
	held, err := os.Open(f.at("x.stdout"))
	must(t, err)
	defer held.Close()
	f.write("x.req", "")
	_, _ = f.take("x").Stdout.WriteString("new")
	buf := make([]byte, 100)
	if n, _ := held.Read(buf); string(buf[:n]) != "new" || f.exists("x.exit") || f.exists("x.req") {
		t.Errorf("read %q, with %q in the directory", buf[:n], f.names())
	}
}

func TestStalenessIgnoresTheClientsClock(t *testing.T) {
	for _, skew := range []time.Duration{-24 * time.Hour, 24 * time.Hour} {
		f := newFixture(t)
		clock := time.Now().Add(skew)
		f.touch(".heartbeat", clock)
		f.write("x.req", "")
		r := f.take("x")
		for _, step := range []struct {
			second       int
			touch, alive bool
		}{{4, false, true}, {60, true, true}, {64, false, true}, {65, false, false}} {
			if step.touch {
				f.touch(".heartbeat", clock.Add(-time.Minute)) // even a clock that went back
			}
			if got := r.Alive(epoch.Add(time.Duration(step.second)*time.Second), 5*time.Second); got != step.alive {
				t.Errorf("skew %v, second %d: alive is %v", skew, step.second, got)
			}
		}
	}
}

func TestOwnHeartbeatAloneCounts(t *testing.T) {
	f := newFixture(t)
	for _, name := range []string{".heartbeat", "dead.heartbeat", "gone.heartbeat", "live.heartbeat", "dead.req", "gone.req", "live.req", "plain.req"} {
		f.write(name, "")
	}
	dead, gone, live, plain := f.take("dead"), f.take("gone"), f.take("live"), f.take("plain")
	later := epoch.Add(time.Minute)
	f.touch(".heartbeat", later)
	must(t, os.Remove(f.at("gone.heartbeat")))
	if dead.Alive(later, time.Second) || gone.Alive(later, time.Hour) || !plain.Alive(later, time.Second) {
		t.Error("the shared heartbeat must keep alive only the request without its own")
	}
	f.touch("live.heartbeat", later)
	must(t, os.Rename(f.at(".heartbeat"), f.at("moved")))
	if !live.Alive(later, time.Second) || plain.Alive(later, time.Hour) {
		t.Error("a missing shared heartbeat must end only the request that relies on it")
	}
	must(t, os.Symlink("moved", f.at(".heartbeat")))
	if plain.Alive(later, time.Hour) {
		t.Error("a symlink counted as a heartbeat")
	}
}

func TestAbandoned(t *testing.T) {
	f := newFixture(t)
	f.touch(".heartbeat", epoch) // a wrong clock
	f.write("x.req", "")
	r := f.take("x")
	if r.Abandoned(time.Minute) {
		t.Error("a fresh request is abandoned")
	}
	f.opened = f.opened.Add(time.Hour)
	if !r.Abandoned(time.Minute) {
		t.Error("a request from an hour before the proxy started is not abandoned")
	}
}

func TestSweep(t *testing.T) {
	f := newFixture(t)
	for _, name := range []string{".heartbeat", "notes.txt", "dead.stdin", "dead.req.tmp", "dead.exit", "reading.stdout", "reading.heartbeat", "running.stdout"} {
		f.touch(name, epoch)
	}
	for minute, want := range []int{0, 0, 1} {
		now := epoch.Add(time.Duration(minute) * time.Minute)
		f.touch("reading.heartbeat", now)
		if got, err := f.Sweep(now, 2*time.Minute, func(id string) bool { return id == "running" }); got != want || err != nil {
			t.Errorf("minute %d: swept %d, %v", minute, got, err)
		}
	}
	if got, want := f.names(), []string{".heartbeat", "notes.txt", "reading.heartbeat", "reading.stdout", "running.stdout", "tool"}; !slices.Equal(got, want) {
		t.Errorf("left %q", got)
	}
}

func TestAnswerOrphans(t *testing.T) {
	f := newFixture(t)
	for _, name := range []string{"orphan.stdout", "orphan.heartbeat", "done.stdout", "done.heartbeat", "early.stdout", "waiting.stdout", "waiting.heartbeat", "waiting.req"} {
		f.write(name, "")
	}
	f.write("done.exit", "0")
	must(t, f.AnswerOrphans("125:shutdown"))
	if f.read("orphan.exit") != "125:shutdown" || f.read("done.exit") != "0" || f.exists("early.exit") || f.exists("waiting.exit") {
		t.Errorf("left %q", f.names())
	}
}

func TestEventsAnnounceARequest(t *testing.T) {
	f := newFixture(t)
	events, err := f.Watch()
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip("this system is scanned")
	}
	must(t, err)
	defer events.Close()
	f.write("x.req.tmp", "")
	must(t, os.Rename(f.at("x.req.tmp"), f.at("x.req")))
	select {
	case <-events.C:
	case <-time.After(testenv.Patience):
		t.Fatal("no event")
	}
}
