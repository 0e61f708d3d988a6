package sessions

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/vigil/vigil/internal/testenv"
)

func pipe(t *testing.T) (r, w *os.File) {
	r, w, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() {
		_ = r.Close()
		_ = w.Close()
	})
	return r, w
}

func TestStdioDescriptors(t *testing.T) {
	for i, name := range []string{"our input", "the input's writer", "the output's reader", "our output"} {
		t.Run(name, func(t *testing.T) {
			in, feed := pipe(t)
			drain, out := pipe(t)
			conn := Stdio(in, out)
			if !conn.IsAlive(t.Context()) {
				t.Fatal("dead while open")
			}
			must(t, []*os.File{in, feed, drain, out}[i].Close())
			// A process being forked elsewhere may hold a copy for a moment.
			testenv.Eventually(t, "the verdict", func() bool { return !conn.IsAlive(t.Context()) })
		})
	}
}

func TestStdioKeepsUnreadInput(t *testing.T) {
	in, feed := pipe(t)
	_, out := pipe(t)
	_, err := io.CopyN(feed, content(), 1000)
	must(t, errors.Join(err, feed.Close()))
	conn := Stdio(in, out)
	if !conn.IsAlive(t.Context()) {
		t.Fatal("dead before its input was read")
	}
	must(t, verify(in, 1000))
	testenv.Eventually(t, "the verdict", func() bool { return !conn.IsAlive(t.Context()) })
}

// The test holds the child's pipes open, so they are half-open once the parent
// is killed: nothing about them shows its death.
func TestStdioParentKilled(t *testing.T) {
	in, _ := pipe(t)
	_, out := pipe(t)
	reports, report := pipe(t)
	parent := command(t, nil, "parent")
	parent.Stdin, parent.Stdout, parent.Stderr = in, out, report
	must(t, parent.Start())
	defer func() { _, _ = parent.Process.Kill(), parent.Wait() }()
	must(t, report.Close())
	must(t, reports.SetReadDeadline(time.Now().Add(testenv.Patience)))
	lines := bufio.NewReader(reports)
	if line, err := lines.ReadString('\n'); line != "alive after three checks\n" {
		t.Fatalf("read %q, %v", line, err)
	}
	must(t, parent.Process.Kill())
	if rest, err := io.ReadAll(lines); string(rest) != "dead: the parent process exited\n" || err != nil {
		t.Fatalf("read %q, %v", rest, err)
	}
}

func playParent([]string) error {
	child := exec.Command(os.Args[0])
	child.Env = append(os.Environ(), roleVariable+"=child")
	child.Stdin, child.Stdout, child.Stderr = os.Stdin, os.Stdout, os.Stderr
	return child.Run()
}

func playChild([]string) error {
	m, err := startAlone(Config[int]{Interval: 100 * time.Millisecond})
	if err != nil {
		return err
	}
	conn := &countedConn{Conn: Stdio(os.Stdin, os.Stdout)}
	s, err := m.Add("stdio", conn, 0)
	if err != nil {
		return err
	}
	for conn.checks.Load() < 3 && s.Reason() == "" {
		time.Sleep(5 * time.Millisecond)
	}
	if s.Reason() == "" {
		fmt.Fprintln(os.Stderr, "alive after three checks")
	}
	ctx, cancel := context.WithTimeout(s.Context(), testenv.Patience)
	defer cancel()
	<-ctx.Done()
	fmt.Fprintf(os.Stderr, "%s: %v\n", s.Reason(), conn.cause.Load())
	return nil
}
