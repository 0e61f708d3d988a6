package actor

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"
	"unique"

	"go.uber.org/zap"

	"github.com/vigil/vigil/cluster"
	"github.com/vigil/vigil/heartbeat"
	"github.com/vigil/vigil/internal/association"
	"github.com/vigil/vigil/internal/simnet"
)

// addresses are a ClusterConfig's, resolved. An advertised port of 0 is the bound one.
type addresses struct {
	gossip, transport                     netip.AddrPort
	advertisedGossip, advertisedTransport netip.AddrPort
}

func (c *ClusterConfig) resolve(ctx context.Context) (a addresses, err error) {
	if a.gossip, err = cluster.Resolve(ctx, cmp.Or(c.Bind, "127.0.0.1:7946")); err != nil {
		return a, fmt.Errorf("Cluster.Bind: %w", err)
	}
	if !a.gossip.Addr().IsLoopback() && c.Secret == "" && !c.Insecure {
		return a, fmt.Errorf("binding %s would let anyone on the network in: set a secret (make one with `vigil keygen`), or set Insecure", a.gossip)
	}
	port := c.TransportPort
	if port == 0 && a.gossip.Port() != 0 {
		if port = int(a.gossip.Port()) + 1; port > 65535 {
			return a, fmt.Errorf("there is no port above %d for the transport: set Cluster.TransportPort", a.gossip.Port())
		}
	}
	a.transport = netip.AddrPortFrom(a.gossip.Addr(), uint16(port))

	if a.advertisedGossip, err = advertised(ctx, c.Advertise, a.gossip.Addr()); err != nil {
		return a, fmt.Errorf("Cluster.Advertise: %w", err)
	}
	if a.advertisedTransport, err = advertised(ctx, c.AdvertiseTransport, a.advertisedGossip.Addr()); err != nil {
		return a, fmt.Errorf("Cluster.AdvertiseTransport: %w", err)
	}
	return a, nil
}

func advertised(ctx context.Context, setting string, fallback netip.Addr) (netip.AddrPort, error) {
	if setting == "" {
		ip, err := cluster.Reachable(fallback)
		return netip.AddrPortFrom(ip, 0), err
	}
	addr, err := cluster.Resolve(ctx, setting)
	if err == nil && addr.Addr().IsUnspecified() {
		err = fmt.Errorf("peers cannot dial %q: give a host that they can reach", setting)
	}
	return addr, err
}

// startMesh listens, and sets s.mesh.
func startMesh(ctx context.Context, s *ActorSystem, cfg ClusterConfig, beat heartbeat.Config) error {
	if err := cfg.validate(); err != nil {
		return err
	}
	addrs, err := cfg.resolve(ctx)
	if err != nil {
		return err
	}
	m := &mesh{
		sys: s, minNodes: cfg.MinNodes, joinLater: cfg.JoinLater, disabled: beat.Disabled,
		wired: make(chan struct{}), apart: map[uint64]time.Time{},
	}
	m.hub, err = association.Listen(association.Config{
		Driver: cfg.Transport, Bind: addrs.transport, Keys: cfg.keys("transport"),
		MaxRecord:  cmp.Or(cfg.MaxMessageSize, defaultMaxMessage) + recordOverhead,
		ListedOnly: beat.Disabled, // with no pings, only gossip could ever end it
		Handler:    m, Logger: s.noisyLog,
	})
	if err != nil {
		return fmt.Errorf("cannot open the transport on %s (it needs its own port: by default the gossip port plus one): %w", addrs.transport, err)
	}
	reach := addrs.advertisedTransport
	gossip := cluster.Config{
		Self: cluster.Member{
			Name: s.Name(), Boot: s.BootID(), Cluster: cmp.Or(cfg.Name, "vigil"), Driver: cfg.Transport.Name(), Roles: slices.Clone(cfg.Roles),
			Gossip: addrs.advertisedGossip, Transport: netip.AddrPortFrom(reach.Addr(), cmp.Or(reach.Port(), m.hub.Addr().Port())),
		},
		Bind: addrs.gossip, Seeds: slices.Clone(cfg.Join), Keys: cfg.keys("gossip"), OnEvent: m.onGossip, Logger: s.noisyLog,
	}
	if m.host, _ = cfg.Transport.(*simnet.Host); m.host != nil {
		gossip.Listen = func(bind netip.AddrPort) (cluster.Sockets, error) { return m.host.ListenGossip(bind) }
	}
	if m.gossip, err = cluster.Start(gossip); err != nil {
		_ = m.hub.Close()
		return err
	}
	m.manager, _ = heartbeat.Start(beat, m, s.log) // Start validated the config
	if m.host == nil {
		m.express.open()
	}
	m.self, s.mesh = m.gossip.Self(), m
	m.hub.Open(identityOf(m.self))
	close(m.wired)
	s.log.Info("node started", zap.String("name", s.Name()), zap.Stringer("gossip", m.self.Gossip),
		zap.Stringer("transport", m.self.Transport), zap.String("driver", m.self.Driver), zap.Bool("encrypted", cfg.Secret != ""))
	return nil
}

// join waits briefly for an association with each member that the seeds know of, so
// that a program can use the cluster as soon as Start returns.
func (m *mesh) join(ctx context.Context) error {
	if err := m.gossip.Join(ctx); err != nil && !m.joinLater {
		return fmt.Errorf("%w; if the name appears only later, set JoinLater", err)
	}
	defer m.unlistOtherBoots(m.self.Name, m.self.Boot)
	poll := time.NewTicker(time.Millisecond)
	defer poll.Stop()
	for giveUp := time.Now().Add(time.Second); ctx.Err() == nil; <-poll.C {
		settled := true
		for _, member := range m.gossip.Members() {
			p, up := m.sys.peers.get(unique.Make(nodeID{member.Name, member.Boot}))
			attempt := m.hub.Attempt(member.Boot)
			if attempt.Twin {
				return fmt.Errorf("%w: a live node at %s has it: give each node its own name", ErrNameTaken, member.Gossip)
			}
			settled = settled && (up && p.synced.Load() || attempt.Err != nil || member.Leaving)
		}
		if settled || time.Now().After(giveUp) {
			return nil
		}
	}
	return ctx.Err()
}

const (
	// goodbyeWait bounds the wait for peers to take this node's last messages.
	goodbyeWait = 3 * time.Second
	// goodbyeGrace is given even when the context has ended: without a goodbye, peers
	// would report a crash.
	goodbyeGrace = 100 * time.Millisecond
	// closeWait bounds closing, which only a user's stuck decoder can hold up.
	closeWait = 2 * time.Second
)

func (m *mesh) leave(ctx context.Context) {
	m.leaving.Store(true)
	m.manager.Stop()

	goodbye, cancel := context.WithTimeout(context.Background(), goodbyeWait)
	defer cancel()
	grace := time.AfterFunc(goodbyeWait, cancel)
	defer grace.Stop()
	defer context.AfterFunc(ctx, func() { grace.Reset(goodbyeGrace) })()
	m.hub.Leave(goodbye)

	closed := make(chan struct{})
	go func() {
		defer close(closed)
		_ = m.gossip.Leave(ctx)
		_ = m.hub.Close()
		m.express.close()
	}()
	select {
	case <-closed:
	case <-time.After(closeWait):
		m.sys.log.Warn("the transport did not close in time")
	}
}
