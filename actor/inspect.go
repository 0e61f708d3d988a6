package actor

import (
	"iter"
	"maps"
	"strings"

	"github.com/vigil/vigil/heartbeat"
)

// Info describes a running actor.
type Info struct {
	Actor      PID
	Parent     PID // zero at the top level; may be on another node
	Type       string
	Name       string
	Mailbox    int // messages waiting, give or take the 256 that it may have in hand
	Restarts   int
	Generation uint64
	Restarting bool
	Stopping   bool
}

// Actors yields this node's actors in no particular order, without pausing them.
func (s *ActorSystem) Actors() iter.Seq[Info] {
	return func(yield func(Info) bool) {
		for c := range s.actors.all {
			info := Info{
				Actor: c.pid(), Parent: c.parent, Type: c.behavior.typeName(), Name: s.names.of(c.id),
				Restarts: int(c.restarts.Load()), Generation: c.generation.Load(),
			}
			c.mu.Lock()
			info.Mailbox, info.Restarting, info.Stopping = int(c.length()), c.ending && !c.closed, c.closed
			c.mu.Unlock()
			if !yield(info) {
				return
			}
		}
	}
}

// Stats are a node's figures. All but Actors count from its start.
type Stats struct {
	Actors      int
	Spawned     uint64
	Crashes     uint64
	Restarts    uint64 // in place, on this node
	DeadLetters uint64
	MailboxFull uint64 // sends that found no room in a mailbox
	Malformed   uint64 // frames and records that were refused
	Events      map[EventClass]uint64
}

// EventClass is what Stats counts events by.
type EventClass struct {
	Kind  EventKind
	Cause heartbeat.Cause
}

// MarshalText gives "kind" or "kind/cause", so that Stats can be written as JSON.
func (c EventClass) MarshalText() ([]byte, error) {
	return []byte(strings.TrimSuffix(string(c.Kind)+"/"+string(c.Cause), "/")), nil
}

// UnmarshalText reads what MarshalText wrote.
func (c *EventClass) UnmarshalText(text []byte) error {
	kind, cause, _ := strings.Cut(string(text), "/")
	*c = EventClass{EventKind(kind), heartbeat.Cause(cause)}
	return nil
}

// Stats returns the node's figures. Its cost does not grow with the number of actors.
func (s *ActorSystem) Stats() Stats {
	stats := Stats{Crashes: s.crashes.Load(), Restarts: s.restarts.Load(), DeadLetters: s.dead.Load(), MailboxFull: s.fullRefusals.Load()}
	s.actors.mu.Lock()
	stats.Actors, stats.Spawned = s.actors.live, s.actors.spawned
	s.actors.mu.Unlock()
	s.events.mu.Lock()
	stats.Events = maps.Clone(s.events.counts)
	s.events.mu.Unlock()
	if s.mesh != nil {
		stats.Malformed = s.mesh.hub.MalformedCount()
	}
	return stats
}
