package actor

import (
	"fmt"
	"strings"
	"time"
)

// HealthStatus grades one part of a node.
type HealthStatus string

const (
	// Healthy works as configured.
	Healthy HealthStatus = "healthy"
	// Degraded works, with something missing.
	Degraded HealthStatus = "degraded"
	// Unhealthy cannot do its job.
	Unhealthy HealthStatus = "unhealthy"
)

// HealthCheck is a grade and the reason for it.
type HealthCheck struct {
	Status HealthStatus `json:"status"`
	Reason string       `json:"reason"`
}

// Health is a node's view of itself.
type Health struct {
	// Status is the worst of the four checks.
	Status HealthStatus `json:"status"`
	// Ready means that no check is Unhealthy, and that MinNodes are up.
	Ready bool `json:"ready"`

	System    HealthCheck `json:"system"`
	Cluster   HealthCheck `json:"cluster"`
	Transport HealthCheck `json:"transport"`
	Heartbeat HealthCheck `json:"heartbeat"`
}

// gossipLag is how long gossip may go on listing a node that has died. Until then, an
// unreachable peer says nothing about this node's own transport.
const gossipLag = 15 * time.Second

// Health grades the node.
func (s *ActorSystem) Health() Health {
	local := HealthCheck{Healthy, "this is a local system"}
	h := Health{Status: Healthy, Ready: true, System: s.systemHealth(), Cluster: local, Transport: local, Heartbeat: local}
	if m := s.mesh; m != nil {
		peers, nodes := s.Peers(), len(s.peers.all())+1
		h.Cluster, h.Transport, h.Heartbeat = m.clusterHealth(nodes), transportHealth(peers), m.heartbeatHealth(peers)
		h.Ready = nodes >= m.minNodes
	}
	for _, check := range []HealthCheck{h.System, h.Cluster, h.Transport, h.Heartbeat} {
		if check.Status == Unhealthy || h.Status == Healthy {
			h.Status = check.Status
		}
	}
	h.Ready = h.Ready && h.Status != Unhealthy
	return h
}

func (s *ActorSystem) systemHealth() HealthCheck {
	if s.isStopping() {
		return HealthCheck{Unhealthy, "shutting down"}
	}
	if n := s.placer.waitingCount(); n > 0 {
		return HealthCheck{Degraded, fmt.Sprintf("children waiting for a node that fits: %d", n)}
	}
	return HealthCheck{Healthy, "running"}
}

func (m *mesh) clusterHealth(nodes int) HealthCheck {
	listed := map[uint64]bool{}
	for _, member := range m.gossip.Members() {
		listed[member.Boot] = true
	}
	var unlisted []string
	for _, p := range m.sys.peers.all() {
		if !listed[p.member.Boot] && !p.link.Leaving() {
			unlisted = append(unlisted, p.member.Name)
		}
	}
	switch trouble := m.gossip.Trouble(); {
	case m.leaving.Load():
		return HealthCheck{Unhealthy, "this node has left"}
	case len(unlisted) > 0:
		return HealthCheck{Degraded, "connected, but missing from gossip: " + some(unlisted)}
	case nodes == 1 && len(listed) == 0 && len(trouble) > 0:
		return HealthCheck{Degraded, "alone: " + some(trouble)}
	case nodes < m.minNodes:
		return HealthCheck{Degraded, fmt.Sprintf("%d of the %d nodes needed are up", nodes, m.minNodes)}
	}
	return HealthCheck{Healthy, fmt.Sprintf("nodes up: %d", nodes)}
}

func transportHealth(peers []Peer) HealthCheck {
	var unreachable []string
	lasting := 0
	for _, p := range peers {
		if p.State == PeerUnreachable {
			if unreachable = append(unreachable, fmt.Sprintf("%s (%s)", p.Name, p.Reason)); time.Since(p.Since) > gossipLag {
				lasting++
			}
		}
	}
	switch {
	case len(unreachable) == 0:
		return HealthCheck{Healthy, fmt.Sprintf("peers connected: %d", len(peers))}
	case lasting == len(peers):
		return HealthCheck{Unhealthy, "no peer that gossip knows is reachable: " + some(unreachable)}
	}
	return HealthCheck{Degraded, "known to gossip but unreachable: " + some(unreachable)}
}

func (m *mesh) heartbeatHealth(peers []Peer) HealthCheck {
	var suspects []string
	for _, p := range peers {
		if p.State == PeerSuspect {
			suspects = append(suspects, fmt.Sprintf("%s (%d missed)", p.Name, p.Heartbeat.Missed))
		}
	}
	switch {
	case m.disabled:
		return HealthCheck{Healthy, "pings are disabled"}
	case len(suspects) == 0:
		return HealthCheck{Healthy, "no ping is overdue"}
	case len(suspects) > 1 && len(suspects) == len(peers):
		return HealthCheck{Unhealthy, "no peer answers pings: " + some(suspects)}
	}
	return HealthCheck{Degraded, "missing pings: " + some(suspects)}
}

// some keeps a reason short in a large cluster.
func some(items []string) string {
	const shown = 5
	if len(items) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(items[:shown], ", "), len(items)-shown)
	}
	return strings.Join(items, ", ")
}
