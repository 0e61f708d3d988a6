package docs

import (
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
)

var tuningRow = regexp.MustCompile(`(?m)^\| ([^|]+) \| (\w+) \| (\w+) \| (\d+) \| (\w+) to (\w+) \| (\w+) \|$`)

// Each row runs on a simulated cluster, with the freeze at several points of the interval.
func TestHeartbeatTuningTable(t *testing.T) {
	rows := tuningRow.FindAllStringSubmatch(readPage(t, "docs/heartbeat.md").prose, -1)
	if len(rows) == 0 {
		t.Fatal("found no tuning table")
	}
	for _, row := range rows {
		t.Run(row[1], func(t *testing.T) {
			column := func(i int) time.Duration {
				d, err := time.ParseDuration(row[i])
				if err != nil {
					t.Fatal(err)
				}
				return d
			}
			maxMissed, _ := strconv.Atoi(row[4])
			beat := actor.HeartbeatConfig{Interval: column(2), Timeout: column(3), MaxMissed: maxMissed}
			soonest, latest, pause := column(5), column(6), column(7)
			for _, percent := range []time.Duration{1, 50, 99} {
				actortest.Run(t, nil, func(t *testing.T, c *actortest.Cluster) {
					a := c.Start(actor.Config{Name: "a", Heartbeat: beat})
					b := c.Start(actor.Config{Name: "b", Heartbeat: beat})
					c.Settle()
					watcher := actortest.NewProbe[int](t, a)
					watcher.Watch(actortest.NewProbe[int](t, b).Ref())
					freeze := func() {
						watcher.ExpectNothing(2 * beat.Interval)
						watcher.ExpectNothing(time.Until(a.Peers()[0].Heartbeat.LastPong.Add(beat.Interval + beat.Interval*percent/100)))
						c.Freeze("b")
					}

					freeze()
					watcher.ExpectNothing(pause - time.Millisecond)
					c.Resume("b")

					freeze()
					frozen := time.Now()
					watcher.NextDown()
					if took := time.Since(frozen); took < soonest || took > latest {
						t.Errorf("a freeze %d%% into the interval was detected after %v", percent, took)
					}
				})
			}
		})
	}
}
