// Package testenv finds what a test needs from its machine. Where a thing is
// absent the test is skipped with the reason, except in CI, where it fails.
package testenv

import (
	"os"
	"os/exec"
	"testing"
	"time"
)

// Missing skips the test, or fails it when the CI variable is set.
func Missing(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("CI") != "" {
		tb.Fatalf("CI must provide what this test needs: %s", reason)
	}
	tb.Skip(reason)
}

// Program returns the path of the first of names that is installed.
func Program(tb testing.TB, names ...string) string {
	tb.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(tb, names[0]+" is not installed")
	return ""
}

// Root requires the superuser.
func Root(tb testing.TB) {
	tb.Helper()
	if os.Geteuid() != 0 {
		Missing(tb, "needs root")
	}
}

// Chromium returns the path of the browser.
func Chromium(tb testing.TB) string {
	tb.Helper()
	return Program(tb, "chromium", "chromium-browser", "google-chrome")
}

// Patience bounds every wait. It is far above any real delay, so that a slow
// machine fails no test.
const Patience = 60 * time.Second

// Eventually polls until done reports true, and fails the test after Patience.
func Eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Driver requires that the named transport driver works in this build.
func Driver(tb testing.TB, name string) {
	tb.Helper()
	if name == "zmq" && !hasCgo {
		Missing(tb, "the zmq driver needs cgo")
	}
}

// Chaos skips a long test unless `make chaos` runs it.
func Chaos(tb testing.TB) {
	tb.Helper()
	if os.Getenv("VIGIL_CHAOS") == "" {
		tb.Skip("long: run it with `make chaos`")
	}
}
