package hostproxy

import (
	"time"

	"github.com/vigil/vigil/system/hostproxy/internal/spool"
)

// maxJudgeInterval is how late a stale heartbeat may be noticed.
const maxJudgeInterval = 100 * time.Millisecond

// judgeHeartbeat kills the job when its client is gone. Each job has its own
// judge, so neither a slow scan nor another job's kill delays it.
func judgeHeartbeat(j *job, req *spool.Request) {
	stale := j.runner.cfg.HeartbeatStale
	interval := min(stale/10, maxJudgeInterval)
	tick := time.NewTicker(interval)
	defer tick.Stop()
	clock := wakingClock{last: j.request.Started, maxStep: 3 * interval}
	for {
		select {
		case <-j.ctx.Done():
			return
		case <-tick.C:
			if !req.Alive(clock.read(time.Now()), stale) {
				j.cancel(outcomeStale)
			}
		}
	}
}

// wakingClock leaves out the time for which this process was stalled. When a
// whole machine is paused, its clients could not beat either.
type wakingClock struct {
	last    time.Time
	maxStep time.Duration
	stalled time.Duration
}

func (c *wakingClock) read(now time.Time) time.Time {
	c.stalled += max(now.Sub(c.last)-c.maxStep, 0)
	c.last = now
	return now.Add(-c.stalled)
}
