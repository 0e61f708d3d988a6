// Package memory is a transport driver for tests. Its nodes live in one process
// and open no socket: their gossip crosses the same in-memory network, so a
// whole cluster runs under testing/synctest. Package actor/actortest builds on
// it and is the easier way in.
package memory

import (
	"github.com/vigil/vigil/internal/simnet"
	"github.com/vigil/vigil/transport"
)

// Network connects named hosts. All share one address space, so each node
// needs its own ports; port 0 picks free ones.
type Network struct{ net *simnet.Network }

// NewNetwork returns a network with no faults.
func NewNetwork() *Network { return &Network{simnet.New()} }

// Driver returns the driver for a node on the named host. After Kill it returns
// a new one, as after a reboot.
func (n *Network) Driver(host string) transport.Driver { return n.net.Host(host) }

// Cut holds back everything that from sends to to, until Heal.
func (n *Network) Cut(from, to string) { n.net.Cut(from, to) }

// Heal removes every cut.
func (n *Network) Heal() { n.net.Heal() }

// Reset breaks the host's connections, and loses the frames in flight.
func (n *Network) Reset(host string) { n.net.Reset(host) }

// Freeze stops the host's traffic and heartbeats, as SIGSTOP does, until Resume.
func (n *Network) Freeze(host string) { n.net.Freeze(host, true) }

// Resume ends a freeze.
func (n *Network) Resume(host string) { n.net.Freeze(host, false) }

// Kill closes the host's ports and connections with no goodbye, as a crash does.
func (n *Network) Kill(host string) { n.net.Kill(host) }
