package spool

import "time"

// maxLeftovers bounds the IDs that Sweep follows. The rest get their turn when
// these are gone.
const maxLeftovers = 10_000

type leftover struct {
	sum   int64 // of the stamps of the ID's files
	since time.Time
}

// Sweep removes the files of each ID that is not active and of which no file
// has changed for the given time, as seen by earlier calls. It returns the
// number of such IDs.
func (d *Dir) Sweep(now time.Time, after time.Duration, active func(id string) bool) (int, error) {
	seen := map[string]leftover{}
	err := d.walk(func(name, id, _ string) bool {
		if l, known := seen[id]; (known || len(seen) < maxLeftovers) && !active(id) {
			s, _ := d.stamp(name)
			seen[id] = leftover{l.sum + s.ctime + s.mtime + s.size, now}
		}
		return true
	})
	if err != nil {
		return 0, err
	}
	swept := 0
	for id, l := range seen {
		switch before, ok := d.leftovers[id]; {
		case !ok || before.sum != l.sum:
		case now.Sub(before.since) < after:
			seen[id] = before
		default:
			d.removeRequest(id)
			delete(seen, id)
			swept++
		}
	}
	d.leftovers = seen
	return swept, nil
}

// AnswerOrphans writes status for the requests that an earlier proxy took and
// never answered, so their clients need not wait for their timeout. Call it
// before taking any request.
func (d *Dir) AnswerOrphans(status string) error {
	return d.walk(func(_, id, ext string) bool {
		// Only a client with its own heartbeat is known not to create the output
		// files itself. The order of the checks follows that of its rename.
		if ext == extStdout && d.exists(id+extHeartbeat) &&
			!d.exists(id+extRequestTmp) && !d.exists(id+extRequest) && !d.exists(id+extExit) {
			_ = d.writeExit(id, status)
		}
		return true
	})
}
