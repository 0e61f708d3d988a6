package actor

import (
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"go.uber.org/zap"

	"github.com/vigil/vigil/cluster"
	"github.com/vigil/vigil/heartbeat"
	"github.com/vigil/vigil/internal/association"
	"github.com/vigil/vigil/internal/codec"
	"github.com/vigil/vigil/internal/simnet"
)

// mesh wires gossip, associations and the heartbeat together:
//
//	gossip lists a member → the hub associates → the manager pings
//	a verdict ends the association → down → peer.lose → an event
type mesh struct {
	sys       *ActorSystem
	gossip    *cluster.Cluster
	hub       *association.Hub
	manager   *heartbeat.Manager[*association.Association]
	self      cluster.Member
	minNodes  int
	joinLater bool
	disabled  bool         // no pings
	host      *simnet.Host // nil on a real network
	express   express
	leaving   atomic.Bool
	wired     chan struct{} // closed when the fields above are set

	mu    sync.Mutex
	apart map[uint64]time.Time // since when a listed boot has had no association
}

func identityOf(m cluster.Member) association.Identity {
	meta, _ := m.MarshalBinary() // it came through gossip, so it fits
	return association.Identity{Name: m.Name, Boot: m.Boot, Cluster: m.Cluster, Addr: m.Transport, Meta: meta}
}

func (m *mesh) onGossip(e cluster.Event) {
	<-m.wired
	member := e.Member
	unlisted := e.Gone || member.Leaving
	m.mu.Lock()
	if _, known := m.apart[member.Boot]; unlisted {
		delete(m.apart, member.Boot)
	} else if !known {
		m.apart[member.Boot] = time.Now()
	}
	m.mu.Unlock()
	if unlisted {
		m.hub.Unlist(member.Boot)
	} else {
		m.hub.List(identityOf(member))
	}
	if p, up := m.sys.peers.get(unique.Make(nodeID{member.Name, member.Boot})); up && member.Leaving {
		m.Leaving(p.link)
	} else if up && e.Gone {
		m.manager.Suspect(p.link, heartbeat.Gossip)
	}
}

// unlistOtherBoots stops dialling a node's earlier boots, of which gossip can go on
// listing hundreds for minutes after a crash loop. One that is alive dials us itself.
func (m *mesh) unlistOtherBoots(name string, current uint64) {
	if m.disabled {
		return // only what is listed may associate
	}
	for _, member := range m.gossip.Members() {
		if member.Name == name && member.Boot != current {
			m.hub.Unlist(member.Boot)
		}
	}
}

func (m *mesh) Up(a *association.Association) association.Receiver {
	s := m.sys
	p := &peer{sys: s, link: a, node: unique.Make(nodeID{a.Peer.Name, a.Peer.Boot}), since: time.Now()}
	if err := p.member.UnmarshalBinary(a.Peer.Meta); err != nil {
		m.hub.Malformed(zap.String("peer", a.Peer.Name), zap.Error(err))
	} else {
		m.gossip.Seek(p.member)
	}
	m.unlistOtherBoots(a.Peer.Name, a.Peer.Boot)
	p.member.Name, p.member.Boot, p.member.Transport = a.Peer.Name, a.Peer.Boot, a.Peer.Addr
	if m.manager.Add(a); a.Leaving() {
		m.manager.Leaving(a)
	}
	s.peers.update(func(peers map[node]*peer) { peers[p.node] = p })
	s.names.introduce(p)
	s.groups.introduce(p)
	p.tell([]byte{recSynced})
	m.publish(Event{Time: p.since, Kind: NodeJoined, Node: a.Peer.Name, Boot: a.Peer.Boot})
	s.placer.joined()
	return &inbound{peer: p, decoder: codec.Decoder{Env: s}}
}

// down turns whatever ended an association into its one closing event.
func (m *mesh) down(p *peer, cause string, unconfirmed int) {
	evidence := m.manager.Remove(p.link)
	e := Event{
		Time: time.Now(), Node: p.member.Name, Boot: p.member.Boot,
		Missed: evidence.Missed, LastPong: evidence.LastPong, RTT: evidence.RTT,
	}
	switch {
	case m.leaving.Load():
		p.lose(&NodeError{Node: m.sys.Name(), Event: NodeLeft}, unconfirmed)
		return
	case cause == association.Left || evidence.Leaving || p.link.Leaving():
		e.Kind = NodeLeft
	case cause == association.Superseded:
		e.Kind = AssociationLost
	case cause == association.Overflow || cause == association.Corrupt:
		e.Kind, e.Cause = AssociationLost, heartbeat.Cause(cause)
	default:
		e.Kind, e.Cause = NodeFailed, heartbeat.Cause(cause)
	}
	m.mu.Lock()
	if _, listed := m.apart[e.Boot]; listed {
		m.apart[e.Boot] = e.Time
	}
	m.mu.Unlock()
	p.lose(&NodeError{Node: e.Node, Event: e.Kind, Cause: e.Cause}, unconfirmed)
	m.publish(e)
}

func (m *mesh) publish(e Event) {
	if m.leaving.Load() {
		return // this node's own leave ends every association, with no events
	}
	m.sys.events.publish(e)
	if e.Kind == NodeJoined || e.Kind == NodeLeft {
		m.sys.log.Info(string(e.Kind), zap.String("peer", e.Node))
		return
	}
	m.sys.log.Warn(string(e.Kind), zap.String("peer", e.Node), zap.String("cause", string(e.Cause)),
		zap.Int("missed", e.Missed), zap.Time("last_pong", e.LastPong), zap.Duration("rtt", e.RTT))
}

// The rest of association.Handler.

func (m *mesh) Pong(a *association.Association, stamp uint64) {
	m.manager.Pong(a, time.Duration(stamp))
}

func (m *mesh) Leaving(a *association.Association) { m.manager.Leaving(a) }

func (m *mesh) Refused(a *association.Association) {
	m.manager.Suspect(a, heartbeat.ConnectionRefused)
}

func (m *mesh) Rival(a *association.Association, certain bool) {
	if certain {
		a.End(string(heartbeat.Restarted))
	} else {
		m.manager.Suspect(a, heartbeat.Restarted)
	}
}

// heartbeat.Network.

func (m *mesh) Ping(a *association.Association, stamp time.Duration) error {
	m.standStill()
	return a.Ping(uint64(stamp))
}

func (m *mesh) Reassure(a *association.Association) { a.Reassure() }

func (m *mesh) GiveUp(a *association.Association, cause heartbeat.Cause) {
	m.standStill()
	a.End(string(cause))
}

// standStill makes a simulated freeze look to the manager as a real one does.
func (m *mesh) standStill() {
	if m.host != nil {
		m.host.AwaitResume()
	}
}
