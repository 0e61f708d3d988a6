//go:build cgo

package main

import (
	"cmp"
	"context"
	"slices"
	"syscall"
	"time"

	"github.com/vigil/vigil/actor"
)

func tellStory(ctx context.Context, beat actor.HeartbeatConfig) error {
	began, interval := time.Now(), cmp.Or(beat.Interval, time.Second)
	s := newStage(ctx, beat.Window()+15*time.Second)

	s.say("1. Three processes form a cluster over ZeroMQ.")
	seed := s.start("a", "")
	s.start("b", seed)
	s.start("c", seed)
	for _, pair := range []string{"ab", "ac", "ba", "bc", "ca", "cb"} {
		s.await(pair[:1], "node_joined "+pair[1:])
	}

	s.say("\n2. Each pings the others every %v. Silence for %v is a failure.", interval, beat.Window())
	for _, node := range []string{"a", "b", "c"} {
		s.pause(interval / 2)
		s.say("   %s  pings: %s", node, s.order(node, "pongs"))
	}

	s.say("\n3. An actor on a comes to depend on b.")
	s.order("a", "depend")
	s.say(`   a  watches and links to "store" on b, and waits for a reply from it`)
	s.say("   a  supervises a child on b")

	s.say("\n4. Freeze b (SIGSTOP). Its sockets stay open, and it says nothing.")
	s.verdicts(s.signal("b", syscall.SIGSTOP))
	for _, cleanup := range []string{"watch", "link", "ask", "name", "child"} {
		s.say("   a  %-6s %s", cleanup, s.await("a", cleanup).Text)
	}
	s.await("a", "child down")

	s.say("\n5. Resume b (SIGCONT). Nothing is restarted.")
	resumed := s.signal("b", syscall.SIGCONT)
	s.await("b", "association_lost a")
	s.say("   b  learns that it was given up, and blames nobody")
	s.await("b", "child stopped")
	s.say("   b  stops its old copy of the child")
	for _, node := range []string{"a", "c"} {
		s.say("   %s  b is back after %s", node, millis(s.await(node, "node_joined b").Time.Sub(resumed)))
		s.await("b", "node_joined "+node)
	}
	s.pause(interval)

	s.say("\n6. Kill b (SIGKILL). A closed port needs no waiting.")
	s.verdicts(s.signal("b", syscall.SIGKILL))

	s.say("\n7. Have c leave gracefully (SIGTERM).")
	left := s.signal("c", syscall.SIGTERM)
	s.say("   a  c left after %s: no failure", millis(s.await("a", "node_left c").Time.Sub(left)))
	s.await("a", "child down")
	s.say("   a  the child waits for another node")
	s.awaitCleanExit("c")
	s.signal("a", syscall.SIGTERM)
	s.awaitCleanExit("a")

	s.close()
	s.say("\nDone in %.1f s. Each failure was reported once, and no healthy node was blamed.", time.Since(began).Seconds())
	return s.err
}

// verdicts prints how long each survivor took to give up on b, the quicker first.
func (s *stage) verdicts(since time.Time) {
	verdict := map[string]news{"a": s.await("a", "node_failed b"), "c": s.await("c", "node_failed b")}
	survivors := []string{"a", "c"}
	slices.SortFunc(survivors, func(x, y string) int { return verdict[x].Time.Compare(verdict[y].Time) })
	for _, node := range survivors {
		s.say("   %s  b failed: detected in %s (%s)", node, millis(verdict[node].Time.Sub(since)), verdict[node].Text)
	}
}
