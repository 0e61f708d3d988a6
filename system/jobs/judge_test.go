package jobs

import (
	"fmt"
	"testing"
	"time"
)

var epoch = time.Unix(1e9, 0)

// firstVerdict checks in every tick from start, and returns how long it takes
// until the judge may judge.
func firstVerdict(j *judge, start time.Time) time.Duration {
	for passed := time.Duration(0); ; passed += tick {
		if _, ok := j.checkedIn(start.Add(passed)); ok {
			return passed
		}
	}
}

func TestJudgeDoesNotCountItsOwnAbsence(t *testing.T) {
	for name, c := range map[string]struct{ gap, wait time.Duration }{
		"steady":             {tick, 0},
		"a slow write":       {1500 * time.Millisecond, 0},
		"database restarted": {2 * time.Second, 2500 * time.Millisecond},
		"clock set ahead":    {time.Hour, 2500 * time.Millisecond},
		"clock set back":     {-time.Second, 2500 * time.Millisecond},
	} {
		j := &judge{}
		last := epoch.Add(firstVerdict(j, epoch))
		equal(t, name, firstVerdict(j, last.Add(c.gap)), c.wait)
	}
}

// The cluster's verdict takes up to 3 s, and a claim up to a tick.
func TestALostJobRunsAgainWithinFiveSeconds(t *testing.T) {
	for phase := time.Duration(0); phase <= tick; phase += 10 * time.Millisecond {
		for _, watchedFor := range []time.Duration{0, time.Minute} {
			for _, reported := range []time.Duration{0, 2 * time.Second, 3 * time.Second} {
				j, dead := &judge{self: nodeA}, silentBoot{nodeB, epoch}
				at := phase - watchedFor
				for ; at < time.Minute; at += tick {
					if at >= reported {
						j.suspect(nodeB.boot)
					}
					if cutoff, ok := j.checkedIn(epoch.Add(at)); ok && dead.lastSeen.Before(cutoff) && j.condemns(dead) {
						break
					}
				}
				if at < 3*time.Second || at+tick > 4*time.Second {
					t.Fatalf("phase %v, reported after %v: abandoned after %v", phase, reported, at)
				}
			}
		}
	}
}

func TestWhomTheJudgeCondemns(t *testing.T) {
	j := &judge{self: nodeA, started: epoch}
	b := silentBoot{nodeB, epoch.Add(-time.Hour)}
	equal(t, "a peer that lost only the database", j.condemns(b), false)
	j.suspect(nodeB.boot)
	j.suspect(nodeB.boot)
	equal(t, "a failed peer", j.condemns(b), true)
	equal(t, "its next boot", j.condemns(silentBoot{owner{"b", "next"}, epoch}), false)
	j.clear(nodeB.boot)
	equal(t, "a peer that rejoined", j.condemns(b), false)
	equal(t, "itself", j.condemns(silentBoot{nodeA, epoch}), false)
	equal(t, "its predecessor", j.condemns(silentBoot{owner{"a", "old"}, epoch.Add(-time.Second)}), true)
	equal(t, "a namesake that ran beside it", j.condemns(silentBoot{owner{"a", "twin"}, epoch.Add(time.Second)}), false)

	j.suspect(nodeB.boot)
	for n := range maxSuspects {
		j.suspect(fmt.Sprint(n))
	}
	equal(t, "suspects", len(j.suspects), maxSuspects)
	equal(t, "the oldest suspect", j.condemns(b), false)
}
