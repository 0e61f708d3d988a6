package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
)

var namespaces atomic.Int64

// Namespace is a network namespace with only a loopback interface. Hosts in it
// are addresses in 127.0.0.0/8, and its firewall affects nothing outside.
type Namespace struct {
	tb   testing.TB
	name string
}

// NewNamespace makes a namespace that is deleted when the test ends.
func NewNamespace(tb testing.TB) *Namespace {
	tb.Helper()
	Root(tb)
	Program(tb, "ip")
	Program(tb, "nft")
	ns := &Namespace{tb: tb, name: fmt.Sprintf("vigil-%d-%d", os.Getpid(), namespaces.Add(1))}
	if out, err := exec.Command("ip", "netns", "add", ns.name).CombinedOutput(); err != nil {
		Missing(tb, fmt.Sprintf("cannot make a network namespace: %v: %s", err, out))
	}
	tb.Cleanup(func() { _ = exec.Command("ip", "netns", "delete", ns.name).Run() })
	ns.Run("ip", "link", "set", "lo", "up")
	ns.Run("nft", "add table inet faults; add chain inet faults in { type filter hook input priority 0; }")
	return ns
}

// Command prepares a program to run inside. The process is the program itself,
// so signals reach it.
func (ns *Namespace) Command(program string, args ...string) *exec.Cmd {
	return exec.Command("ip", append([]string{"netns", "exec", ns.name, program}, args...)...)
}

// Run runs a program inside and returns its output.
func (ns *Namespace) Run(program string, args ...string) string {
	ns.tb.Helper()
	out, err := ns.Command(program, args...).CombinedOutput()
	if err != nil {
		ns.tb.Fatalf("%s %s: %v: %s", program, strings.Join(args, " "), err, out)
	}
	return string(out)
}

// Drop silently discards the packets that match any of the nftables
// expressions, such as "tcp dport 7947". All take effect at once.
func (ns *Namespace) Drop(matches ...string) {
	ns.tb.Helper()
	var script strings.Builder
	for _, match := range matches {
		fmt.Fprintf(&script, "add rule inet faults in %s drop;", match)
	}
	ns.Run("nft", script.String())
}

// Heal lets every packet through again.
func (ns *Namespace) Heal() {
	ns.tb.Helper()
	ns.Run("nft", "flush chain inet faults in")
}
