package faults

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vigil/vigil/internal/testenv"
)

var soak = flag.Duration("soak", 10*time.Minute, "how long TestChaosSoak lasts on each driver")

// traffic is the bytes that have crossed a namespace's loopback, headers included.
func (r *rig) traffic(ns *testenv.Namespace) (bytes int) {
	_, err := fmt.Sscan(strings.TrimSpace(ns.Run("cat", "/sys/class/net/lo/statistics/tx_bytes")), &bytes)
	r.ok(err)
	return bytes
}

// TestChaosThirtyNodes also logs what an idle peer costs.
func TestChaosThirtyNodes(t *testing.T) {
	testenv.Chaos(t)
	busy(t, func(r *rig) {
		const size, period = 30, 10 * time.Second
		ns := testenv.NewNamespace(r) // only so that its traffic can be counted
		inside := func(l *launch) { l.namespace = ns }
		nodes := []*process{r.start("n0", inside)}
		alone, began := nodes[0].settled(), time.Now()
		for i := 1; i < size; i++ {
			nodes = append(nodes, r.start(fmt.Sprint("n", i), inside))
		}
		r.converge(nodes...)
		r.Logf("%d nodes started and converged in %v", size, time.Since(began).Round(time.Millisecond))

		observe(period) // for the gossip about the joins to die down
		before, sent := nodes[0].settled(), r.traffic(ns)
		observe(period)
		after, sent := nodes[0].usage(), r.traffic(ns)-sent
		r.Logf("idle, for each peer: %.3f%% of a core, %.1f descriptors, %.1f goroutines, %d KiB resident, %.0f bytes/s sent",
			100*float64(after.CPU-before.CPU)/float64(period)/(size-1), float64(after.Descriptors-alone.Descriptors)/(size-1),
			float64(after.Goroutines-alone.Goroutines)/(size-1), (before.Resident-alone.Resident)/(size-1)>>10,
			float64(sent)/period.Seconds()/size/(size-1))

		nodes[size-1].freeze()
		frozen, survivors := time.Now(), nodes[:size-1]
		var delays []time.Duration
		for _, p := range survivors {
			delays = append(delays, p.expectClosings("n29 node_failed missed_heartbeats")[0].Time.Sub(frozen))
		}
		r.Logf("the survivors reported the frozen node after %v to %v", slices.Min(delays).Round(time.Millisecond), slices.Max(delays).Round(time.Millisecond))
		observe(gossipTimeout)
		for _, p := range survivors {
			p.expectClosings("n29 node_failed")
		}
	})
}

// TestChaosSoak has each node flood the next, with its CPUs and its collector busy.
func TestChaosSoak(t *testing.T) {
	testenv.Chaos(t)
	quiet(t, func(r *rig) {
		const rounds = 10
		a, b, c := r.three()
		nodes, total := []*process{a, b, c}, 0
		var heaps, residents []int
		for _, p := range nodes {
			p.do(command{Op: "burden", For: *soak})
		}
		for round := range rounds {
			name := func(i int) string { return fmt.Sprint("sink ", round, ".", i%3) }
			for i, p := range nodes {
				p.host(name(i))
			}
			for i, p := range nodes {
				p.begin(command{Op: "send", Name: name(i + 1), Size: 64, For: *soak / rounds})
			}
			for _, p := range nodes {
				got := p.await(*soak)
				if total += got.Number; got.Err != "" {
					r.Fatal(got.Err)
				}
				p.expectClosings()
			}
			u := a.settled()
			heaps, residents = append(heaps, u.Heap>>20), append(residents, u.Resident>>20)
		}
		r.Logf("%d messages in order; MiB after each round: heap %v, resident %v", total, heaps, residents)
		for _, series := range [][]int{heaps, residents} {
			if early, late := slices.Max(series[:rounds/2]), slices.Min(series[rounds-3:]); late > early*5/4+8 {
				r.Errorf("memory grew: %v", series)
			}
		}
	})
}
