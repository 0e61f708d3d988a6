package heartbeat

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/vigil/vigil/internal/bubble"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const ms = time.Millisecond

// network answers pings after 2 ms, unless the peer is silent, and writes down what
// the manager does.
type network struct {
	m     *Manager[string]
	start time.Time

	mu       sync.Mutex
	silent   map[string]bool
	fail     error
	block    chan struct{}
	pings    map[string][]time.Duration
	stamps   []time.Duration
	verdicts []string
	unasked  int
}

func (n *network) Ping(peer string, stamp time.Duration) error {
	n.mu.Lock()
	n.pings[peer], n.stamps = append(n.pings[peer], time.Since(n.start)), append(n.stamps, stamp)
	answers, block, err := !n.silent[peer] && n.fail == nil, n.block, n.fail
	n.mu.Unlock()
	if block != nil {
		<-block
	}
	if answers {
		time.AfterFunc(2*ms, func() { n.m.Pong(peer, stamp) })
	}
	return err
}

func (n *network) Reassure(string) { n.with(func() { n.unasked++ }) }

func (n *network) GiveUp(peer string, cause Cause) {
	n.with(func() { n.verdicts = append(n.verdicts, fmt.Sprint(peer, " ", cause, " at ", time.Since(n.start))) })
}

func (n *network) with(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

func (n *network) silence(peer string) { n.with(func() { n.silent[peer] = true }) }

// until moves time on to the given point.
func (n *network) until(at time.Duration) {
	time.Sleep(at - time.Since(n.start))
	synctest.Wait()
}

func (n *network) pingsTo(peer string) (pings []time.Duration) {
	n.with(func() { pings = slices.Clone(n.pings[peer]) })
	return pings
}

func (n *network) expect(t *testing.T, want ...string) {
	t.Helper()
	n.until(time.Minute)
	n.with(func() { same(t, n.verdicts, want) })
}

func same[T comparable](t *testing.T, got, want []T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func startNetwork(t *testing.T, cfg Config, peers ...string) *network {
	n := &network{start: time.Now(), silent: map[string]bool{}, pings: map[string][]time.Duration{}}
	var err error
	if n.m, err = Start(cfg, n, nil); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.m.Stop)
	for _, peer := range peers {
		n.m.Add(peer)
	}
	synctest.Wait()
	return n
}

func simulate(t *testing.T, name string, cfg Config, test func(*testing.T, *network)) {
	t.Run(name, func(t *testing.T) { bubble.Test(t, func(t *testing.T) { test(t, startNetwork(t, cfg, "b")) }) })
}

func TestPings(t *testing.T) {
	simulate(t, "follow the interval, answered or not", Config{Interval: 500 * ms}, func(t *testing.T, n *network) {
		n.until(700 * ms)
		n.silence("b")
		n.until(2100 * ms)
		same(t, n.pingsTo("b"), []time.Duration{0, 500 * ms, 1000 * ms, 1500 * ms, 2000 * ms})
		if status, _ := n.m.Status("b"); status.RTT != 2*ms || status.RTTs.Count != 2 || len(status.RecentRTTs) != 2 {
			t.Errorf("status %+v", status)
		}
	})
	simulate(t, "disabled sends nothing", Config{Disabled: true}, func(t *testing.T, n *network) {
		n.m.Suspect("b", Restarted)
		n.expect(t)
		n.with(func() { same(t, []int{len(n.stamps), n.unasked}, []int{0, 0}) })
	})
	simulate(t, "peers come and go", Config{}, func(t *testing.T, n *network) {
		n.until(1200 * ms)
		n.m.Add("c")
		n.m.Remove("b")
		n.until(3100 * ms)
		same(t, n.pingsTo("b"), []time.Duration{0, time.Second})
		same(t, n.pingsTo("c"), []time.Duration{1200 * ms, 2 * time.Second, 3 * time.Second})
		n.expect(t)
	})
	simulate(t, "stop during a ping is clean", Config{}, func(t *testing.T, n *network) {
		gate := make(chan struct{})
		n.with(func() { n.block, n.silent["b"] = gate, true })
		n.until(1100 * ms)
		time.AfterFunc(10*ms, func() { close(gate) })
		n.m.Stop()
		n.expect(t)
		same(t, n.pingsTo("b"), []time.Duration{0, time.Second})
	})
}

func TestStagger(t *testing.T) {
	for noStagger, gap := range map[bool]time.Duration{false: 100 * ms, true: 0} {
		bubble.Test(t, func(t *testing.T) {
			peers := strings.Fields("0 1 2 3 4 5 6 7 8 9")
			n := startNetwork(t, Config{NoStagger: noStagger}, peers...)
			n.until(2950 * ms)
			for i, peer := range peers {
				pings := n.pingsTo(peer)
				same(t, pings[len(pings)-1:], []time.Duration{2*time.Second + time.Duration(i)*gap})
			}
		})
	}
}

func TestVerdicts(t *testing.T) {
	for _, tc := range []struct {
		cfg  Config
		want string
	}{
		{Config{}, "3.002s"}, {Config{MaxMissed: 5}, "5.002s"}, {Config{Timeout: 4 * time.Second}, "5.002s"},
		{Config{Interval: 100 * ms, Timeout: 200 * ms}, "302ms"},
	} {
		simulate(t, "at the threshold and once", tc.cfg, func(t *testing.T, n *network) {
			n.silence("b")
			n.expect(t, "b missed_heartbeats at "+tc.want)
		})
	}
	simulate(t, "misses count up and a late pong clears them", Config{}, func(t *testing.T, n *network) {
		n.silence("b")
		var missed []int
		for _, at := range []time.Duration{1500 * ms, 2500 * ms, 3001 * ms} {
			n.until(at)
			status, _ := n.m.Status("b")
			missed = append(missed, status.Missed)
		}
		n.m.Pong("b", n.stamps[1])
		status, _ := n.m.Status("b")
		same(t, append(missed, status.Missed, int(status.TotalMissed), int(status.RTT/ms)), []int{0, 1, 2, 0, 2, 2001})
		n.expect(t, "b missed_heartbeats at 6.001s")
	})
	simulate(t, "a transport error is a miss", Config{}, func(t *testing.T, n *network) {
		n.with(func() { n.fail = errors.New("no route") })
		n.expect(t, "b missed_heartbeats at 3.002s")
	})
	simulate(t, "a refusal is proof", Config{}, func(t *testing.T, n *network) {
		n.until(1001 * ms) // its last pong is still on the way
		n.m.Suspect("b", ConnectionRefused)
		n.expect(t, "b connection_refused at 1.002s")
	})
	for _, cause := range []Cause{Gossip, Restarted} {
		simulate(t, string(cause)+" is refuted by a pong", Config{Interval: 10 * time.Second}, func(t *testing.T, n *network) {
			n.until(time.Second)
			n.m.Suspect("b", cause)
			n.expect(t)
		})
		simulate(t, string(cause)+" stands without one", Config{Interval: 10 * time.Second}, func(t *testing.T, n *network) {
			n.silence("b")
			n.until(time.Second)
			n.m.Suspect("b", cause)
			n.expect(t, fmt.Sprint("b ", cause, " at 3s"))
		})
	}
	simulate(t, "a peer that gossip removed gives no second event", Config{Disabled: true}, func(t *testing.T, n *network) {
		n.m.Suspect("b", Gossip)
		n.until(time.Second)
		n.m.Suspect("b", ConnectionRefused)
		n.until(2 * time.Second)
		n.m.Remove("b")
		n.m.Suspect("b", Gossip)
		n.expect(t, "b gossip at 0s")
	})
}

func TestLeavingPeerNeverFails(t *testing.T) {
	simulate(t, "it hangs", Config{}, func(t *testing.T, n *network) {
		n.until(500 * ms)
		n.m.Leaving("b")
		n.m.Suspect("b", Gossip)
		n.expect(t, "b left at 3.5s")
		same(t, n.pingsTo("b"), []time.Duration{0})
	})
	simulate(t, "its closed port is seen first", Config{}, func(t *testing.T, n *network) {
		n.m.Suspect("b", ConnectionRefused)
		n.m.Leaving("b")
		n.expect(t, "b left at 1ms")
	})
}

func TestOwnStallBlamesNobody(t *testing.T) {
	simulate(t, "and the peer answers", Config{}, func(t *testing.T, n *network) {
		gate := make(chan struct{})
		n.with(func() { n.block = gate })
		n.until(20 * time.Second)
		close(gate)
		n.expect(t)
		if n.unasked == 0 {
			t.Error("the peer was not reassured meanwhile")
		}
	})
	simulate(t, "but a dead peer is still found", Config{}, func(t *testing.T, n *network) {
		gate := make(chan struct{})
		n.with(func() { n.block, n.silent["b"] = gate, true })
		n.until(20 * time.Second)
		close(gate)
		n.expect(t, "b missed_heartbeats at 21.752s")
	})
}

func TestBothSidesOfAPartitionReport(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		a, b := startNetwork(t, Config{}, "b"), startNetwork(t, Config{}, "a")
		a.silence("b")
		b.silence("a")
		a.expect(t, "b missed_heartbeats at 3.002s")
		b.expect(t, "a missed_heartbeats at 3.002s")
	})
}

func TestThousandPeersKeepTheirTiming(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var peers []string
		for i := range 1000 {
			peers = append(peers, fmt.Sprint(i))
		}
		before := runtime.NumGoroutine()
		n := startNetwork(t, Config{}, peers...)
		n.until(1100 * ms)
		n.silence("7")
		n.until(4100 * ms)
		for i, peer := range peers {
			pings := n.pingsTo(peer)
			for j := 1; j < len(pings); j++ {
				if gap := pings[j] - pings[j-1]; gap > time.Second || j > 1 && gap != time.Second {
					t.Fatalf("peer %s was pinged at %v", peer, pings)
				}
			}
			same(t, []time.Duration{pings[len(pings)-1] % time.Second}, []time.Duration{time.Duration(i) * ms})
		}
		n.with(func() { same(t, n.verdicts, []string{"7 missed_heartbeats at 4.009s"}) })
		if grown := runtime.NumGoroutine() - before; grown > 5 {
			t.Errorf("%d goroutines for 1,000 peers", grown)
		}
	})
}

func TestImpossibleConfigNamesTheField(t *testing.T) {
	for field, cfg := range map[string]Config{
		"Interval": {Interval: 500}, "Timeout": {Timeout: -time.Second}, "MaxMissed": {MaxMissed: -1},
	} {
		if _, err := Start(cfg, &network{}, nil); err == nil || !strings.Contains(err.Error(), field) {
			t.Errorf("%+v gave %v", cfg, err)
		}
	}
}
