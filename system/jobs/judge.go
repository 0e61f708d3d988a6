package jobs

import (
	"slices"
	"time"
)

const (
	// tick is how often a node checks in, sweeps and looks for work.
	tick = 500 * time.Millisecond
	// silenceLimit runs alongside the cluster's own detection, not after it. With
	// a tick to notice and one to claim, a lost job runs again within 4 s.
	silenceLimit = 3 * time.Second
	// A longer gap in a judge's own check-ins means that it, or the database,
	// was away, and that others may have had no chance to check in.
	maxOwnGap = 3 * tick
	// steadyFor is how long the judge must then see the database work.
	steadyFor = silenceLimit - tick
	// Beyond maxSuspects the oldest is forgotten; its attempts time out as usual.
	maxSuspects = 4096
)

// silentBoot holds attempts but has stopped checking in.
type silentBoot struct {
	owner
	lastSeen time.Time
}

// judge decides when another boot's attempts need not wait for their heartbeat
// deadline. That takes two witnesses: the cluster has lost the boot, and so
// has the database. A node cut off from only one of them keeps its jobs.
//
// All times are the database's.
type judge struct {
	self    owner
	started time.Time
	// A suspect stays one until it rejoins: if it dies while cut off, no second
	// event will say so.
	suspects            []string
	steadySince, lastAt time.Time
}

func (j *judge) suspect(boot string) {
	j.clear(boot)
	if len(j.suspects) == maxSuspects {
		j.suspects = slices.Delete(j.suspects, 0, 1)
	}
	j.suspects = append(j.suspects, boot)
}

func (j *judge) clear(boot string) {
	j.suspects = slices.DeleteFunc(j.suspects, func(b string) bool { return b == boot })
}

// checkedIn takes the time of the judge's own check-in. If it may judge now, it
// returns the time since which others must have been seen. That time is fixed,
// so a stall between here and the verdict counts against nobody.
func (j *judge) checkedIn(at time.Time) (cutoff time.Time, ok bool) {
	if gap := at.Sub(j.lastAt); gap > maxOwnGap || gap < 0 {
		j.steadySince = at
	}
	j.lastAt = at
	return at.Add(-silenceLimit), at.Sub(j.steadySince) >= steadyFor
}

// condemns reports whether a silent boot is taken for dead. One that bore this
// node's name and was never seen beside it is its predecessor, whose death
// nobody may have been there to report.
func (j *judge) condemns(b silentBoot) bool {
	if b.boot == j.self.boot {
		return false
	}
	return slices.Contains(j.suspects, b.boot) || b.node == j.self.node && !b.lastSeen.After(j.started)
}
