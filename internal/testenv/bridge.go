package testenv

import (
	"fmt"
	"testing"
)

// Bridge joins namespaces into one network that has no way out.
type Bridge struct {
	ns    *Namespace
	hosts int
}

// NewBridge makes a bridge, in a namespace of its own.
func NewBridge(tb testing.TB) *Bridge {
	tb.Helper()
	ns := NewNamespace(tb)
	ns.Run("ip", "link", "add", "br0", "up", "type", "bridge")
	return &Bridge{ns: ns}
}

// NewHost makes a namespace on the bridge, and returns it with its address.
func (b *Bridge) NewHost() (*Namespace, string) {
	b.ns.tb.Helper()
	b.hosts++
	host, port, ip := NewNamespace(b.ns.tb), fmt.Sprint("port", b.hosts), fmt.Sprint("10.99.0.", b.hosts)
	b.ns.Run("ip", "link", "add", port, "up", "master", "br0", "type", "veth", "peer", "name", "eth0", "netns", host.name)
	host.Run("ip", "address", "add", ip+"/24", "dev", "eth0")
	host.Run("ip", "link", "set", "eth0", "up")
	return host, ip
}
