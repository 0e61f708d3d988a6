package sessions

import "time"

const (
	// Checks go in batches, because waking up costs more than a check does.
	maxSlots = 30
	minTick  = 10 * time.Millisecond
)

// entry is a connection's place in the schedule.
type entry struct {
	conn    Conn
	slot    int
	removed bool
	busy    bool // queued or being checked
	regular bool // a regular check is owed
}

// schedule spreads connections over the interval, on a wheel of slots, and
// queues those that are due. It does no I/O and holds no lock.
type schedule struct {
	tick      time.Duration
	slots     []map[*entry]struct{}
	fill      int       // the slot for the next connection
	hand      int       // the slot that is due next
	handDue   time.Time // and when
	followUps map[*entry]time.Time
	queue     []*entry // holds each entry at most once
}

func newSchedule(now time.Time, interval time.Duration) *schedule {
	slots := make([]map[*entry]struct{}, min(max(interval/minTick, 1), maxSlots))
	for i := range slots {
		slots[i] = map[*entry]struct{}{}
	}
	tick := interval / time.Duration(len(slots))
	return &schedule{tick: tick, slots: slots, handDue: now.Add(tick), followUps: map[*entry]time.Time{}}
}

func (s *schedule) add(conn Conn) *entry {
	e := &entry{conn: conn, slot: s.fill}
	s.slots[e.slot][e] = struct{}{}
	s.fill = (s.fill + 1) % len(s.slots)
	return e
}

func (s *schedule) remove(e *entry) {
	e.removed = true
	delete(s.slots[e.slot], e)
	delete(s.followUps, e)
}

// advance queues all that is due by now.
func (s *schedule) advance(now time.Time) {
	// After a long stall, one turn of the wheel makes up for all missed turns.
	turn := s.tick * time.Duration(len(s.slots))
	if missed := now.Sub(s.handDue)/turn - 1; missed > 0 {
		s.handDue = s.handDue.Add(missed * turn)
	}
	for ; !s.handDue.After(now); s.handDue = s.handDue.Add(s.tick) {
		for e := range s.slots[s.hand] {
			e.regular = true
			s.enqueue(e)
		}
		s.hand = (s.hand + 1) % len(s.slots)
	}
	for e, due := range s.followUps {
		if !due.After(now) {
			s.enqueue(e)
		}
	}
}

func (s *schedule) enqueue(e *entry) {
	if !e.busy {
		e.busy = true
		delete(s.followUps, e)
		s.queue = append(s.queue, e)
	}
}

// take returns the next entry to check, or nil. The caller hands it to finish.
func (s *schedule) take() (e *entry, followUp bool) {
	for len(s.queue) > 0 {
		e, s.queue[0], s.queue = s.queue[0], nil, s.queue[1:]
		if !e.removed {
			followUp, e.regular = !e.regular, false
			return e, followUp
		}
	}
	return nil, false
}

// finish ends a check. again is when the connection wants a follow-up, or zero.
func (s *schedule) finish(e *entry, again time.Time) {
	e.busy = false
	switch {
	case e.removed:
	case e.regular: // Its turn came during the check.
		s.followUps[e] = time.Time{}
	case !again.IsZero():
		s.followUps[e] = again
	}
}
