package simnet

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/hashicorp/memberlist"
)

// Gossip is a memberlist.Transport.
type Gossip struct {
	host    *Host
	addr    netip.AddrPort
	packets chan *memberlist.Packet
	streams chan net.Conn
}

// ListenGossip binds a gossip port on the host.
func (h *Host) ListenGossip(bind netip.AddrPort) (g *Gossip, err error) {
	g = &Gossip{host: h, packets: make(chan *memberlist.Packet, 256), streams: make(chan net.Conn, 64)}
	g.addr, err = h.net.bind(bind, port{host: h, gossip: g})
	return g, err
}

func (g *Gossip) GetAutoBindPort() int { return int(g.addr.Port()) }

func (g *Gossip) FinalAdvertiseAddr(ip string, port int) (net.IP, int, error) {
	return net.ParseIP(ip), port, nil
}

// WriteTo drops packets silently: after an error memberlist suspects nobody.
func (g *Gossip) WriteTo(packet []byte, to string) (time.Time, error) {
	addr, err := netip.ParseAddrPort(to)
	n, now := g.host.net, time.Now()
	n.mu.Lock()
	defer n.mu.Unlock()
	if p := n.ports[addr]; p.gossip != nil && n.open(g.host, p.host) {
		select {
		case p.gossip.packets <- &memberlist.Packet{Buf: slices.Clone(packet), From: net.UDPAddrFromAddrPort(g.addr), Timestamp: now}:
		default:
		}
	}
	return now, err
}

func (g *Gossip) DialTimeout(to string, timeout time.Duration) (net.Conn, error) {
	addr, err := netip.ParseAddrPort(to)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), min(timeout, time.Second)) // Leave cannot interrupt it
	defer cancel()
	p, err := g.host.reach(ctx, addr)
	if err != nil {
		return nil, err
	}
	if p.gossip != nil {
		near, far := net.Pipe()
		select {
		case p.gossip.streams <- far:
			return near, nil
		default:
		}
	}
	return nil, fmt.Errorf("dial %s: %w", addr, syscall.ECONNREFUSED)
}

func (g *Gossip) PacketCh() <-chan *memberlist.Packet { return g.packets }

func (g *Gossip) StreamCh() <-chan net.Conn { return g.streams }

func (g *Gossip) Shutdown() error {
	g.host.net.change(func() { g.host.net.unbind(g.addr, g.host) })
	return nil
}
