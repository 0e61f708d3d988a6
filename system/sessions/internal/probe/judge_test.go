package probe

import (
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	epoch    = time.Unix(1e9, 0)
	defaults = NewTiming(30*time.Second, 5*time.Second)
)

func TestTimingFitsTheInterval(t *testing.T) {
	for interval := 4 * time.Second; interval < 48*time.Hour; interval += interval / 7 {
		timing := NewTiming(interval, interval)
		keep := timing.KeepAlive
		if timing.silenceLimit() >= interval || 2*timing.Wait >= interval {
			t.Errorf("%v: %+v does not fit", interval, timing)
		}
		if keep.Count < 2 || keep.Idle < time.Second || keep.Interval < time.Second {
			t.Errorf("%v: %+v is too hasty", interval, keep)
		}
	}
	if limit := NewTiming(time.Millisecond, time.Millisecond).silenceLimit(); limit != 3*time.Second {
		t.Errorf("the shortest silence is %v", limit)
	}
}

func TestSocketJudge(t *testing.T) {
	type look struct {
		second int
		state  socketState
		dead   bool
	}
	for name, looks := range map[string][]look{
		"quiet":          {{0, socketState{silence: time.Hour}, false}},
		"closed here":    {{0, socketState{closed: true}, true}},
		"hung up":        {{0, socketState{hungUp: true}, true}},
		"unacknowledged": {{0, socketState{ignored: true, silence: 24 * time.Second}, false}, {1, socketState{ignored: true, silence: 25 * time.Second}, true}},
		"last bytes unread": {
			{0, socketState{hungUp: true, unread: 9}, false},
			{9, socketState{hungUp: true, unread: 9}, false},
			{10, socketState{hungUp: true, unread: 9}, true},
		},
		"last bytes being read": {
			{0, socketState{hungUp: true, unread: 9}, false},
			{10, socketState{hungUp: true, unread: 5}, false},
			{20, socketState{hungUp: true, unread: 1}, false},
			{21, socketState{hungUp: true}, true},
		},
	} {
		var j socketJudge
		for _, l := range looks {
			if cause, _ := j.step(epoch.Add(time.Duration(l.second)*time.Second), l.state, defaults); (cause != "") != l.dead {
				t.Errorf("%s, at %d s: cause %q", name, l.second, cause)
			}
		}
	}
}

// TestPingJudge runs one regular check and each follow-up that it leads to.
func TestPingJudge(t *testing.T) {
	const never = time.Duration(1 << 62)
	for _, c := range []struct {
		name       string
		state      pingState
		heardAt    time.Duration
		cannotSend bool
		pings      int
		deadAt     time.Duration
	}{
		{name: "prompt", heardAt: time.Millisecond, pings: 1, deadAt: never},
		{name: "answers the second", heardAt: 9 * time.Second, pings: 2, deadAt: never},
		{name: "gone", heardAt: never, pings: 2, deadAt: 10 * time.Second},
		{name: "reads a backlog", state: pingState{backlog: 64 << 10}, heardAt: 70 * time.Second, pings: 2, deadAt: never},
		{name: "gone with a backlog", state: pingState{backlog: 64 << 10}, heardAt: never, pings: 2, deadAt: 74 * time.Second},
		{name: "gone with a huge backlog", state: pingState{backlog: 1 << 63}, heardAt: never, pings: 2, deadAt: 610 * time.Second},
		{name: "stuck on this side", state: pingState{blocked: true}, heardAt: never, pings: 2, deadAt: never},
		{name: "no room for a ping", cannotSend: true, heardAt: never, deadAt: never},
	} {
		var j pingJudge
		pings, deadAt := 0, never
		for now, steps := epoch, 0; !now.IsZero() && steps < 10; steps++ {
			if now.Sub(epoch) >= c.heardAt {
				c.state.heard = 1
			}
			cause, again := j.step(now, c.state, defaults, steps > 0, func() bool {
				if !c.cannotSend {
					pings++
				}
				return !c.cannotSend
			})
			if cause != "" {
				deadAt = now.Sub(epoch)
			}
			now = again
		}
		if pings != c.pings || deadAt != c.deadAt {
			t.Errorf("%s: %d pings and dead at %v, want %d and %v", c.name, pings, deadAt, c.pings, c.deadAt)
		}
	}
}

func TestOwnStallLeavesTheSecondPingItsTime(t *testing.T) {
	var j pingJudge
	send := func() bool { return true }
	j.step(epoch, pingState{}, defaults, false, send)
	late := epoch.Add(time.Hour)
	if cause, again := j.step(late, pingState{}, defaults, true, send); cause != "" || again != late.Add(defaults.Wait) {
		t.Errorf("cause %q, again at %v", cause, again)
	}
}
