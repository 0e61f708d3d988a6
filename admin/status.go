package admin

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/vigil/vigil/actor"
)

// Status is the body of /status: one node's view of itself and its cluster.
type Status struct {
	// Time is the node's clock, against which to read the other times.
	Time   time.Time    `json:"time"`
	Node   Node         `json:"node"`
	Health actor.Health `json:"health"`
	Stats  Stats        `json:"stats"`
	// Peers are sorted by name. While its event is among Events, a node that failed
	// stays for a day, and one that left for five minutes.
	Peers []Peer `json:"peers"`
	// Events are the last 256, oldest first.
	Events []actor.Event `json:"events"`
}

// Node is [actor.Node] as JSON. Of a node that is gone, only Name and Boot are known.
type Node struct {
	Name          string   `json:"name"`
	Boot          uint64   `json:"boot,string"`
	Addr          string   `json:"addr,omitempty"`
	TransportAddr string   `json:"transport_addr,omitempty"`
	Driver        string   `json:"driver,omitempty"`
	Cluster       string   `json:"cluster,omitempty"`
	Roles         []string `json:"roles,omitempty"`
}

// Stats are the counts of [actor.Stats] as JSON.
type Stats struct {
	Actors      int    `json:"actors"`
	Spawned     uint64 `json:"spawned"`
	Crashes     uint64 `json:"crashes"`
	Restarts    uint64 `json:"restarts"`
	DeadLetters uint64 `json:"dead_letters"`
	MailboxFull uint64 `json:"mailbox_full"`
	Malformed   uint64 `json:"malformed"`
}

// Peer is another node, as this one sees it.
type Peer struct {
	Node
	// State is an [actor.PeerState], or "failed" or "left".
	State string    `json:"state"`
	Since time.Time `json:"since,omitzero"`
	// Reason says why no association can be made.
	Reason string `json:"reason,omitempty"`
	// Ended is the event that closed the last association, while there is no new one.
	Ended *actor.Event `json:"ended,omitempty"`

	Missed     int             `json:"missed"`
	LastPong   time.Time       `json:"last_pong,omitzero"`
	RTT        time.Duration   `json:"rtt_ns"`
	RecentRTTs []time.Duration `json:"recent_rtts_ns,omitempty"`

	BytesSent     uint64 `json:"bytes_sent"`
	BytesReceived uint64 `json:"bytes_received"`
	BytesUnacked  int    `json:"bytes_unacked"`
	Backpressure  uint64 `json:"backpressure"`
	Reconnects    uint64 `json:"reconnects"`
}

const (
	stateFailed = "failed"
	stateLeft   = "left"

	showFailed = 24 * time.Hour
	showLeft   = 5 * time.Minute
)

func statusOf(sys *actor.ActorSystem) Status {
	stats, peers := sys.Stats(), sys.Peers()
	events, now := append([]actor.Event{}, sys.RecentEvents()...), time.Now()
	return Status{
		Time: now, Node: Node(sys.Node()), Health: sys.Health(), Peers: withAbsent(peers, events, now), Events: events,
		Stats: Stats{stats.Actors, stats.Spawned, stats.Crashes, stats.Restarts, stats.DeadLetters, stats.MailboxFull, stats.Malformed},
	}
}

// withAbsent adds the nodes that are gone. The system forgets a dead node within
// seconds, and it is the one that an operator is looking for.
func withAbsent(peers []actor.Peer, events []actor.Event, now time.Time) []Peer {
	views := map[string]Peer{}
	for _, p := range newestBoots(peers) {
		views[p.Name] = Peer{
			Node: Node(p.Node), State: string(p.State), Since: p.Since, Reason: p.Reason,
			Missed: p.Heartbeat.Missed, LastPong: p.Heartbeat.LastPong, RTT: p.Heartbeat.RTT, RecentRTTs: p.Heartbeat.RecentRTTs,
			BytesSent: p.BytesSent, BytesReceived: p.BytesReceived, BytesUnacked: p.BytesUnacked,
			Backpressure: p.Backpressure, Reconnects: p.Reconnects,
		}
	}
	last := map[string]actor.Event{}
	for _, e := range events {
		last[e.Node] = e
	}
	for name, e := range last {
		view, listed := views[name]
		state, shown := string(actor.PeerUnreachable), showFailed
		switch e.Kind {
		case actor.NodeJoined:
			continue
		case actor.NodeFailed:
			state = stateFailed
		case actor.NodeLeft:
			state, shown = stateLeft, showLeft
		}
		if listed && (view.State != string(actor.PeerUnreachable) || view.Boot != e.Boot) || !listed && now.Sub(e.Time) > shown {
			continue
		}
		view.Name, view.Boot, view.State, view.Since, view.Ended = name, e.Boot, state, e.Time, &e
		view.Missed, view.LastPong, view.RTT = e.Missed, e.LastPong, e.RTT
		views[name] = view
	}
	sorted := slices.AppendSeq([]Peer{}, maps.Values(views))
	slices.SortFunc(sorted, func(a, b Peer) int { return cmp.Compare(a.Name, b.Name) })
	return sorted
}

// newestBoots keeps one peer of each name: during a restart there can be two.
func newestBoots(peers []actor.Peer) map[string]actor.Peer {
	newest := map[string]actor.Peer{}
	for _, p := range peers {
		if other, seen := newest[p.Name]; !seen || p.Since.After(other.Since) {
			newest[p.Name] = p
		}
	}
	return newest
}
