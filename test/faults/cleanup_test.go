package faults

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/internal/testenv"
)

var losses = map[string]struct {
	fault         func(*process)
	event, reason string
}{
	"kill":   {(*process).kill, "node_failed connection_refused", `node "b": node_failed (connection_refused)`},
	"freeze": {(*process).freeze, "node_failed missed_heartbeats", `node "b": node_failed (missed_heartbeats)`},
	"leave":  {(*process).leave, "node_left", `node "b": node_left`},
}

func TestEveryKindOfCleanup(t *testing.T) {
	t.Parallel()
	for name, loss := range losses {
		t.Run(name, func(t *testing.T) {
			quiet(t, func(r *rig) {
				a, b, c := r.three()
				b.host("target")
				a.do(command{Op: "watch", Name: "target"})
				a.do(command{Op: "link", Name: "target"})
				a.do(command{Op: "child", Name: "child", Node: "b"})
				b.do(command{Op: "child", Name: "orphan", Node: "a"})
				a.do(command{Op: "hang", Name: "target"})
				b.expectNotes("hanging target")
				b.host("stopped")
				c.do(command{Op: "watch", Name: "stopped"})
				c.do(command{Op: "stop", Name: "stopped"})

				loss.fault(b)
				ask := "ask target: " + loss.reason
				if name == "leave" {
					ask = "ask target: the actor is not running: " + loss.reason
				}
				notes := []string{ask}
				for _, what := range []string{"down target", "link target", "child child", "ended orphan"} {
					notes = append(notes, what+": "+loss.reason)
				}
				a.expectNotes(notes...)
				for _, survivor := range []*process{a, c} {
					survivor.expectClosings("b " + loss.event)
					for _, name := range []string{"target", "child", "orphan"} {
						testenv.Eventually(r, name+" to be free", func() bool { return survivor.attempt(command{Op: "find", Name: name}).Err != "" })
					}
				}

				// Gossip's own verdict comes later, and must add nothing.
				testenv.Eventually(r, "gossip to drop b", func() bool { return len(a.usage().Peers) == 1 && len(c.usage().Peers) == 1 })
				a.expectClosings("b " + loss.event)
				c.expectClosings("b " + loss.event)
				a.expectNotes(notes...)
				c.expectNotes("down stopped: <nil>")
			})
		})
	}
}

func TestChildMovesToALiveNode(t *testing.T) {
	t.Parallel()
	for name, loss := range losses {
		t.Run(name, func(t *testing.T) {
			quiet(t, func(r *rig) {
				worker := func(l *launch) { l.Cluster.Roles = []string{"worker"} }
				a, b := r.start("a"), r.start("b", worker)
				r.converge(a, b)
				a.do(command{Op: "movable child", Name: "child"})
				r.converge(a, b, r.start("c", worker))
				loss.fault(b)
				a.expectNotes("child child: "+loss.reason, "child child: on c")
				if node := a.do(command{Op: "ask", Name: "child"}).Text; node != "c" {
					r.Errorf("the child answered from %s", node)
				}
			})
		})
	}
}

func TestShortFreezeIsNoEvent(t *testing.T) {
	quiet(t, func(r *rig) {
		a, b, c := r.three()
		b.freeze()
		observe(1500 * time.Millisecond)
		b.resume()
		observe(window)
		for _, p := range []*process{a, b, c} {
			p.expectClosings()
		}
	})
}

func TestLongFreezeThenResume(t *testing.T) {
	quiet(t, func(r *rig) {
		a, b, c := r.three()
		a.host("on a")
		b.do(command{Op: "watch", Name: "on a"})
		b.freeze()
		observe(10 * time.Second)
		b.resume()
		b.expectClosings("a association_lost", "c association_lost")
		b.expectNotes(`down on a: node "a": association_lost`)
		r.converge(a, b, c)
		r.talk(a, b, c)
		for _, p := range []*process{a, c} {
			if e := p.expectClosings("b node_failed missed_heartbeats")[0]; e.Missed < 3 || e.RTT <= 0 || e.Time.Sub(e.LastPong) < window {
				r.Errorf("the evidence is %+v", e)
			}
		}
		b.expectClosings("a association_lost", "c association_lost")
	})
}

// talk has each node spawn on, watch and ask each other.
func (r *rig) talk(nodes ...*process) {
	r.Helper()
	for _, from := range nodes {
		for _, to := range nodes {
			if name := fmt.Sprint(from.name, " to ", to.name); from != to {
				from.do(command{Op: "spawn", Name: name, Node: to.name})
				from.do(command{Op: "watch", Name: name})
			}
		}
	}
}

func TestLeaveWhileAPeerIsFrozen(t *testing.T) {
	quiet(t, func(r *rig) {
		a, b, _ := r.three()
		a.freeze()
		b.leave()
		a.resume() // and finds b's goodbye and its closed port at once
		testenv.Eventually(r, "a to report b", func() bool {
			for _, e := range a.closings() {
				if e.Kind == actor.NodeFailed {
					r.Fatalf("a blamed a node: %+v", e)
				} else if e.Node == "b" {
					return true
				}
			}
			return false
		})
	})
}

func TestRestartOnAnotherPort(t *testing.T) {
	t.Parallel()
	for name, event := range map[string]string{"kill": "b node_failed connection_refused", "freeze": "b node_failed restarted"} {
		t.Run(name, func(t *testing.T) {
			quiet(t, func(r *rig) {
				// So patient that only the restart can explain a verdict.
				a, b, c := r.three(func(l *launch) { l.Beat.MaxMissed = 100 })
				losses[name].fault(b)
				b = r.start("b")
				a.expectClosings(event)
				c.expectClosings(event)
				r.converge(a, b, c)
				r.talk(a, b, c)
			})
		})
	}
}

func TestSecondLiveNodeWithANameIsRefused(t *testing.T) {
	quiet(t, func(r *rig) {
		a, b, c := r.three()
		if _, failure := r.try("b"); !strings.Contains(failure, "the name is taken: a live node at "+b.gossip) {
			r.Fatalf("the second b started with %q", failure)
		}
		observe(window)
		r.talk(a, b, c)
		for _, p := range []*process{a, b, c} {
			p.expectClosings()
		}
	})
}
