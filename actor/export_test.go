package actor

import "github.com/vigil/vigil/internal/wire"

// NeverExisted returns a PID on p's node that no actor has had.
func NeverExisted(p PID) PID {
	p.id = 1<<50 | maxActors
	return p
}

// Leftovers counts the entries of every table that should be empty once no actor runs
// anywhere.
func Leftovers(s *ActorSystem) map[string]int {
	counts := map[string]int{"actors": s.Stats().Actors, "waiting children": s.placer.waitingCount()}
	for _, p := range s.peers.all() {
		p.mu.Lock()
		counts["spawns"] += len(p.building)
		counts["ties"] += len(p.ties)
		counts["pending requests"] += len(p.pending)
		counts["paused actors"] += len(p.paused)
		p.mu.Unlock()
		counts["unacknowledged bytes"] += p.link.Stats().Unacked
	}
	s.names.mu.Lock()
	for boot := range s.names.nodes {
		counts["names"] += len(s.names.table.Claims(boot))
	}
	s.names.mu.Unlock()
	s.groups.mu.Lock()
	counts["groups"] = len(s.groups.members)
	s.groups.mu.Unlock()
	s.observers.mu.Lock()
	counts["observers"] = len(s.observers.waiting)
	s.observers.mu.Unlock()
	return counts
}

// Inject sends a raw record to every peer.
func Inject(s *ActorSystem, record []byte) { s.tellPeers(record) }

// CastHeader is a cast's record, up to its payload.
func CastHeader(to PID, msg any) []byte {
	t, _, _ := messageTypeOf(msg)
	return wire.Uint(wire.Uint([]byte{recCast}, to.id), t.id)
}
