package faults

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/internal/testenv"
)

// host is a node in a network namespace of its own.
type host struct {
	*process
	*testenv.Namespace
	ip string
}

// hosts starts three nodes on a bridge, which lives in a fourth namespace, so that
// nothing touches the machine's own network.
func (r *rig) hosts() (a, b, c host) {
	bridge := testenv.NewBridge(r)
	var all [3]host
	for i, name := range []string{"a", "b", "c"} {
		ns, ip := bridge.NewHost()
		all[i] = host{r.start(name, func(l *launch) { l.namespace, l.Cluster.Bind = ns, ip+":7946" }), ns, ip}
	}
	r.converge(all[0].process, all[1].process, all[2].process)
	return all[0], all[1], all[2]
}

func (r *rig) rejoin(a, b, c host) {
	r.Helper()
	r.converge(a.process, b.process, c.process)
	r.talk(a.process, b.process, c.process)
}

// gossipTimeout is long enough for gossip to declare a node dead.
const gossipTimeout = 12 * time.Second

func TestOnlyTheTransportIsBlocked(t *testing.T) {
	quiet(t, func(r *rig) {
		a, b, c := r.hosts()
		b.Drop("tcp dport 7947", "tcp sport 7947")
		a.expectClosings("b node_failed missed_heartbeats")
		observe(gossipTimeout)
		if health := a.usage().Health.Transport; health.Status != actor.Degraded || !strings.Contains(health.Reason, "unreachable: b") {
			r.Errorf("the transport's health is %+v", health)
		}
		b.Heal()
		r.rejoin(a, b, c)
		a.expectClosings("b node_failed missed_heartbeats")
		c.expectClosings("b node_failed missed_heartbeats")
		b.expectClosings("a node_failed", "c node_failed")
	})
}

func TestOnlyGossipIsBlocked(t *testing.T) {
	quiet(t, func(r *rig) {
		a, b, c := r.hosts()
		b.host("target")
		a.do(command{Op: "watch", Name: "target"})
		b.Drop("udp dport 7946", "tcp dport 7946", "tcp sport 7946")
		testenv.Eventually(r, "gossip to drop b", func() bool { return strings.Contains(a.usage().Health.Cluster.Reason, "missing from gossip: b") })
		observe(window)
		a.do(command{Op: "stop", Name: "target"})
		a.expectNotes("down target: <nil>")
		b.Heal()
		r.rejoin(a, b, c)
		for _, h := range []host{a, b, c} {
			h.expectClosings()
		}
	})
}

func TestCutBetweenTwo(t *testing.T) {
	t.Parallel()
	for _, oneWay := range []bool{false, true} {
		t.Run(fmt.Sprint("one way ", oneWay), func(t *testing.T) {
			quiet(t, func(r *rig) {
				a, b, c := r.hosts()
				if b.Drop("ip saddr " + a.ip); !oneWay {
					a.Drop("ip saddr " + b.ip)
				}
				observe(gossipTimeout)
				a.Heal()
				b.Heal()
				r.rejoin(a, b, c)
				a.expectClosings("b ")
				b.expectClosings("a ")
				c.expectClosings()
			})
		})
	}
}

func TestPacketLossCausesNoVerdict(t *testing.T) {
	quiet(t, func(r *rig) {
		a, b, c := r.hosts()
		b.host("sink")
		// Every twentieth packet, not a random one: chance alone could silence a real 3 s.
		b.Drop("numgen inc mod 20 == 0")
		a.do(command{Op: "send", Name: "sink", Count: 2000, Size: 1024})
		observe(2 * window)
		for _, h := range []host{a, b, c} {
			h.expectClosings()
		}
	})
}

func isolateSeed(t *testing.T, isolation time.Duration) {
	quiet(t, func(r *rig) {
		a, b, c := r.hosts()
		a.Drop("")
		b.Drop("ip saddr " + a.ip)
		c.Drop("ip saddr " + a.ip)
		a.expectClosings("b node_failed", "c node_failed")
		b.expectClosings("a node_failed")
		c.expectClosings("a node_failed")
		b.host("contested")
		a.host("contested")
		observe(isolation)
		for _, h := range []host{a, b, c} {
			h.Heal()
		}
		healed := time.Now()
		r.converge(a.process, b.process, c.process)
		r.Logf("one cluster %v after the heal", time.Since(healed).Round(time.Millisecond))
		testenv.Eventually(r, "the loser to be told", func() bool { return a.usage().Stats.Actors == 0 })
		for _, h := range []host{a, b, c} {
			if holder := h.do(command{Op: "find", Name: "contested"}).Text; holder != "b" {
				r.Errorf("%s finds the name on %s", h.name, holder)
			}
		}
	})
}

func TestIsolatedSeedReturns(t *testing.T)      { isolateSeed(t, gossipTimeout) }
func TestChaosIsolatedSeedReturns(t *testing.T) { testenv.Chaos(t); isolateSeed(t, 2*time.Minute) }
