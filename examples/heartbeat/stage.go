//go:build cgo

package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/vigil/vigil/examples/internal/self"
)

// stage runs the node processes and collects their news. After the first failure its
// methods do nothing, so that the story reads straight through.
type stage struct {
	ctx      context.Context
	patience time.Duration
	cluster  string
	nodes    map[string]*self.Process
	running  map[string]bool // those that should be
	err      error

	mu     sync.Mutex
	unread map[string][]news // by node
}

func newStage(ctx context.Context, patience time.Duration) *stage {
	return &stage{
		ctx: ctx, patience: patience, cluster: "demo-" + rand.Text(),
		nodes: map[string]*self.Process{}, running: map[string]bool{}, unread: map[string][]news{},
	}
}

func (s *stage) say(format string, args ...any) {
	if s.err == nil {
		fmt.Printf(format+"\n", args...)
	}
}

// start returns the new node's address. The node gets the demo's own flags too.
func (s *stage) start(name, seed string) string {
	if s.err != nil {
		return ""
	}
	p, err := self.Start(func(line []byte) {
		var n news
		if json.Unmarshal(line, &n) == nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.unread[name] = append(s.unread[name], n)
		}
	}, append([]string{"-node", name, "-cluster", s.cluster, "-join", seed}, os.Args[1:]...)...)
	if s.err = err; err != nil {
		return ""
	}
	s.nodes[name], s.running[name] = p, true
	addr := s.await(name, "listening").Text
	s.say("   %s  %s  pid %d", name, addr, p.PID())
	return addr
}

// order returns the node's answer.
func (s *stage) order(node, order string) string {
	if s.err == nil {
		s.err = s.nodes[node].Say(order)
	}
	return s.await(node, order).Text
}

// signal returns when the signal was sent.
func (s *stage) signal(node string, sig syscall.Signal) time.Time {
	now := time.Now()
	if s.err == nil {
		s.err = s.nodes[node].Signal(sig)
		s.running[node] = sig != syscall.SIGKILL && sig != syscall.SIGTERM
	}
	return now
}

func (s *stage) pause(d time.Duration) {
	end := time.Now().Add(d)
	s.until("", d+s.patience, func() bool { return time.Now().After(end) })
}

// await takes a node's oldest news on the topic.
func (s *stage) await(node, topic string) (found news) {
	s.until(fmt.Sprintf("node %s did not report %q", node, topic), s.patience, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		i := slices.IndexFunc(s.unread[node], func(n news) bool { return n.Topic == topic })
		if i >= 0 {
			found = s.unread[node][i]
			s.unread[node] = slices.Delete(s.unread[node], i, i+1)
		}
		return i >= 0
	})
	return found
}

func (s *stage) awaitCleanExit(node string) {
	s.until(fmt.Sprintf("node %s did not exit", node), s.patience, func() bool { return s.exited(node) })
	if s.err == nil {
		if code := s.nodes[node].Wait().Code; code != 0 {
			s.err = fmt.Errorf("node %s exited with code %d", node, code)
		}
	}
}

func (s *stage) until(failure string, limit time.Duration, done func() bool) {
	for end := time.Now().Add(limit); s.err == nil && !done(); time.Sleep(5 * time.Millisecond) {
		if s.err = s.ctx.Err(); s.err == nil && time.Now().After(end) {
			s.err = fmt.Errorf("%s within %v", failure, limit)
		}
		for node, running := range s.running {
			if s.err == nil && running && s.exited(node) {
				s.err = fmt.Errorf("node %s exited by itself, with code %d", node, s.nodes[node].Wait().Code)
			}
		}
	}
}

func (s *stage) exited(node string) bool {
	select {
	case <-s.nodes[node].Done():
		return true
	default:
		return false
	}
}

// close ends every process. Any verdict that the story did not read is a failure: it
// blames a healthy node, or a dead one twice.
func (s *stage) close() {
	for _, p := range s.nodes {
		p.Close()
	}
	for node, unread := range s.unread {
		for _, n := range unread {
			if s.err == nil && strings.HasPrefix(n.Topic, "node_failed") {
				s.err = fmt.Errorf("node %s reported an unexpected %s (%s)", node, n.Topic, n.Text)
			}
		}
	}
}
