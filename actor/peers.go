package actor

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/vigil/vigil/cluster"
	"github.com/vigil/vigil/heartbeat"
	"github.com/vigil/vigil/internal/wire"
)

// Node describes one boot of a node. In a local system only Name and Boot are set.
type Node struct {
	Name          string
	Boot          uint64
	Addr          string // for gossip, as advertised
	TransportAddr string
	Driver        string
	Cluster       string
	Roles         []string
}

func nodeOf(m cluster.Member) Node {
	return Node{m.Name, m.Boot, m.Gossip.String(), m.Transport.String(), m.Driver, m.Cluster, slices.Clone(m.Roles)}
}

// Node describes this node.
func (s *ActorSystem) Node() Node {
	if s.mesh == nil {
		return Node{Name: s.Name(), Boot: s.BootID()}
	}
	return nodeOf(s.mesh.self)
}

// PeerState is how this node stands with another.
type PeerState string

const (
	// PeerUp has an association, and answers pings.
	PeerUp PeerState = "up"
	// PeerSuspect has an association, and has missed a ping.
	PeerSuspect PeerState = "suspect"
	// PeerLeaving has an association, and has announced its leave.
	PeerLeaving PeerState = "leaving"
	// PeerUnreachable has none, although gossip lists it.
	PeerUnreachable PeerState = "unreachable"
)

// Peer is this node's view of another. The counts are those of the current association.
type Peer struct {
	Node
	State     PeerState
	Reason    string    // why it is unreachable
	Since     time.Time // when the association came up, or since when there is none
	Heartbeat heartbeat.Status

	BytesSent     uint64
	BytesReceived uint64
	BytesUnacked  int
	Backpressure  uint64 // sends that found no room
	Reconnects    uint64 // of the data lane
}

// Peers returns the other nodes that have an association or that gossip lists, by name.
func (s *ActorSystem) Peers() (peers []Peer) {
	m := s.mesh
	if m == nil {
		return nil
	}
	up := map[string]bool{}
	for _, p := range s.peers.all() {
		stats := p.link.Stats()
		view := Peer{
			Node: nodeOf(p.member), State: PeerUp, Since: p.since, BytesSent: stats.Sent, BytesReceived: stats.Received,
			BytesUnacked: stats.Unacked, Backpressure: stats.Refused, Reconnects: stats.Reconnects,
		}
		if view.Heartbeat, _ = m.manager.Status(p.link); view.Heartbeat.Leaving {
			view.State = PeerLeaving
		} else if view.Heartbeat.Missed > 0 {
			view.State = PeerSuspect
		}
		peers, up[view.Name] = append(peers, view), true
	}
	for _, member := range m.gossip.Members() {
		attempt := m.hub.Attempt(member.Boot)
		// Gossip goes on listing a node's earlier boot for some seconds.
		if up[member.Name] || member.Leaving || attempt.Left || member.Name == s.Name() && !attempt.Twin {
			continue
		}
		m.mu.Lock()
		view := Peer{Node: nodeOf(member), State: PeerUnreachable, Reason: "connecting", Since: cmp.Or(m.apart[member.Boot], time.Now())}
		m.mu.Unlock()
		if attempt.Err != nil {
			view.Reason = attempt.Err.Error()
		}
		peers, up[view.Name] = append(peers, view), true
	}
	slices.SortFunc(peers, func(a, b Peer) int { return cmp.Compare(a.Name, b.Name) })
	return peers
}

var peersPlan = mustCompile[[]Peer]()

// PeersOf asks another node for its Peers, which come without RecentRTTs and RTTs. It
// waits as Ask does.
func (s *ActorSystem) PeersOf(ctx context.Context, name string) ([]Peer, error) {
	if name == s.Name() {
		return s.Peers(), nil
	}
	for _, p := range s.peers.all() {
		if p.member.Name == name {
			return p.askPeers(ctx)
		}
	}
	return nil, &NodeError{Node: name}
}

func (p *peer) askPeers(ctx context.Context) (peers []Peer, err error) {
	ctx, cancel := bounded(ctx)
	defer cancel()
	w := p.sys.waiter()
	id, _, err := p.addPending(w)
	if err != nil {
		return nil, err
	}
	p.tell(wire.Uint([]byte{recPeers}, id))
	if err = w.await(ctx, p.pid(0), true); err != nil {
		p.takePending(id)
	} else if w.plan, err = peersPlan, w.err; err == nil {
		return decodeReply[[]Peer](w)
	}
	return nil, fmt.Errorf("ask node %q for its peers: %w", p.member.Name, err)
}

func (p *peer) answerPeers(id uint64) {
	peers := p.sys.Peers()
	for i := range peers {
		peers[i].Heartbeat.RecentRTTs, peers[i].Heartbeat.RTTs = nil, heartbeat.Histogram{}
	}
	payload, err := p.appendPayload(nil, peersPlan, reflect.ValueOf(peers))
	p.answer(id, payload, err)
}
