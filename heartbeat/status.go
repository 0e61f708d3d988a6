package heartbeat

import (
	"slices"
	"time"
)

// Cause says why a peer was given up.
type Cause string

const (
	// MissedHeartbeats: no pong came for the whole window.
	MissedHeartbeats Cause = "missed_heartbeats"
	// ConnectionRefused: the connection dropped and a fresh dial was refused.
	ConnectionRefused Cause = "connection_refused"
	// Restarted: a new boot has the peer's name, and the old one does not answer.
	Restarted Cause = "restarted"
	// Gossip: gossip declared the peer dead, and it does not answer.
	Gossip Cause = "gossip"
	// Left is no failure: the peer announced its leave, then closed or hung.
	Left Cause = "left"
)

// Status is what is known of one peer. At a verdict it is the evidence.
type Status struct {
	Missed   int           // pings unanswered for a whole interval
	LastPong time.Time     // zero before the first
	RTT      time.Duration // of the last pong
	Leaving  bool

	TotalMissed uint64          // Missed, summed over the association
	RecentRTTs  []time.Duration // the last 60, oldest first
	RTTs        Histogram
}

const recentRTTs = 60

// Histogram counts round-trip times.
type Histogram struct {
	Count   uint64
	Sum     time.Duration
	Buckets []Bucket
}

// Bucket counts the round trips that took at most UpTo.
type Bucket struct {
	UpTo  time.Duration
	Count uint64
}

func (s *Status) observe(rtt time.Duration) {
	s.RTT = rtt
	if len(s.RecentRTTs) == recentRTTs {
		s.RecentRTTs = slices.Delete(s.RecentRTTs, 0, 1)
	}
	s.RecentRTTs = append(s.RecentRTTs, rtt)
	h := &s.RTTs
	if h.Buckets == nil {
		for bound := 100 * time.Microsecond; bound < 4*time.Second; bound *= 2 {
			h.Buckets = append(h.Buckets, Bucket{UpTo: bound})
		}
	}
	h.Count++
	h.Sum += rtt
	for i := range h.Buckets {
		if rtt <= h.Buckets[i].UpTo {
			h.Buckets[i].Count++
		}
	}
}

func (s Status) clone() Status {
	s.RecentRTTs = slices.Clone(s.RecentRTTs)
	s.RTTs.Buckets = slices.Clone(s.RTTs.Buckets)
	return s
}
