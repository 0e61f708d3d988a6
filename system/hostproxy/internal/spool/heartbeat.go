package spool

import "time"

// stamp differs whenever a file was touched. Its times are compared with each
// other and never with the host's clock.
type stamp struct {
	mtime, ctime, size int64
	inode              uint64
}

// stamp reports false for a file that is missing or not regular.
func (d *Dir) stamp(name string) (stamp, bool) {
	st, err := d.lstat(name)
	if err != nil {
		return stamp{}, false
	}
	return stamp{st.Mtim.Nano(), st.Ctim.Nano(), st.Size, st.Ino}, regular(st)
}

// pulse is what the host has seen of a request's heartbeat.
type pulse struct {
	// own stays set once the request's own heartbeat was seen: falling back to
	// the shared one when it goes would let other clients mask the death.
	own     bool
	last    stamp
	changed time.Time
}

// look reports whether the heartbeat exists.
func (r *Request) look(now time.Time) bool {
	s, ok := r.dir.stamp(r.id + extHeartbeat)
	if r.pulse.own = r.pulse.own || ok; !r.pulse.own {
		s, ok = r.dir.stamp(extHeartbeat)
	}
	if ok && s != r.pulse.last {
		r.pulse.last, r.pulse.changed = s, now
	}
	return ok
}

// Alive reports whether the client's heartbeat exists and was seen to change
// within stale. Call it several times per stale, from one goroutine.
func (r *Request) Alive(now time.Time, stale time.Duration) bool {
	return r.look(now) && now.Sub(r.pulse.changed) < stale
}

// Abandoned reports whether the request was waiting, with its heartbeat already
// stale, when the directory was opened. All three are status-change times,
// which the file system sets and no client can.
func (r *Request) Abandoned(stale time.Duration) bool {
	cutoff := r.dir.opened.Add(-stale).UnixNano()
	return r.pulse.last != (stamp{}) && r.pulse.last.ctime < cutoff && r.filed < cutoff
}
