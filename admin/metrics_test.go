package admin

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/actor/actortest"
)

func TestMetricsTellWhatHappened(t *testing.T) {
	actortest.Run(t, []string{"a", `b"\`, "c", "d"}, func(t *testing.T, c *actortest.Cluster) {
		sys := c.Node("a")
		extra := prometheus.NewGauge(prometheus.GaugeOpts{Name: "vigil_jobs_example", Help: "From a system actor."})
		h, err := New(sys, Config{Collectors: []prometheus.Collector{extra}})
		must(t, err)
		workers := spawnPool(t, sys, "pool", 4)
		defer backlog(t, workers[0], 5)()
		defer backlog(t, workers[1], 2)()
		must(t, workers[2].Tell(crash{}))
		c.Freeze("c")
		time.Sleep(4 * time.Second)
		c.Freeze("d")
		time.Sleep(1900 * time.Millisecond) // Too short for a verdict.
		c.Resume("d")
		time.Sleep(2 * time.Second)

		body := get(h, "/metrics").Body.String()
		for _, want := range []string{
			`vigil_verdicts_total{cause="missed_heartbeats"} 1`, `vigil_verdicts_total{cause="gossip"} 0`,
			`vigil_cluster_events_total{event="node_joined"} 3`, `vigil_peers{state="failed"} 1`,
			`vigil_peer_up{peer="c"} 0`, `vigil_peer_up{peer="b\\"\\\\"} 1`,
			`vigil_peer_rtt_seconds_bucket{peer="d",le="0.0001"} [1-9]\d*`, `vigil_peer_missed_pings_total{peer="d"} \d`,
			`vigil_peer_sent_bytes_total{peer="d"} [1-9]\d*`, `vigil_peer_backpressure_total{peer="d"} 0`,
			`vigil_actors 5`, `vigil_actor_restarts_total 1`, `vigil_mailbox_messages 7`, `vigil_mailbox_max_messages 5`,
			`vigil_dead_letters_total \d+`, `vigil_ready 1`, `vigil_jobs_example 0`, `go_goroutines \d+`,
		} {
			if !regexp.MustCompile("(?m)^" + want + "$").MatchString(body) {
				t.Errorf("no line matches %s", want)
			}
		}
		if problems, err := testutil.CollectAndLint(Collector(sys)); err != nil || len(problems) > 0 {
			t.Errorf("lint: %v, %v", problems, err)
		}
	})
}

func TestSeriesDoNotGrowWithActors(t *testing.T) {
	sys := start(t, actor.Config{})
	before := testutil.CollectAndCount(Collector(sys))
	spawnPool(t, sys, "pool", 100)
	if after := testutil.CollectAndCount(Collector(sys)); after != before {
		t.Errorf("%d series became %d", before, after)
	}
}

func TestABadCollectorIsNamed(t *testing.T) {
	sys := start(t, actor.Config{})
	for _, bad := range []prometheus.Collector{nil, Collector(sys)} {
		if _, err := New(sys, Config{Collectors: []prometheus.Collector{bad}}); err == nil || !strings.Contains(err.Error(), "Collectors[0]") {
			t.Errorf("error: %v", err)
		}
	}
}
