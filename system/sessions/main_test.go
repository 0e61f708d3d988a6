package sessions

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"
)

// roleVariable makes the test binary play one of the other processes.
const roleVariable = "VIGIL_SESSIONS_TEST_ROLE"

func TestMain(m *testing.M) {
	role := os.Getenv(roleVariable)
	if role == "" {
		goleak.VerifyTestMain(m)
		return
	}
	play := map[string]func(args []string) error{
		"listener": playListener,
		"peer":     playPeer,
		"crowd":    playCrowd,
		"parent":   playParent,
		"child":    playChild,
	}[role]
	if err := play(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, role, os.Args[1:], err)
		os.Exit(1)
	}
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func add[T any](tb testing.TB, m *Manager[T], id string, conn Conn) *Session[T] {
	tb.Helper()
	var value T
	s, err := m.Add(id, conn, value)
	must(tb, err)
	return s
}

type fakeConn struct {
	dead           atomic.Bool
	checks, closes atomic.Int64
	check          func(context.Context) bool
}

func (c *fakeConn) IsAlive(ctx context.Context) bool {
	c.checks.Add(1)
	if c.check != nil {
		return c.check(ctx)
	}
	return !c.dead.Load()
}

func (c *fakeConn) Close() error {
	c.closes.Add(1)
	return nil
}
