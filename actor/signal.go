package actor

import "fmt"

// signalKind values are part of the wire protocol.
type signalKind uint8

const (
	sigWatch    signalKind = 1 + iota // num is the watch's token
	sigUnwatch                        // likewise
	sigDown                           // likewise
	sigLink                           //
	sigUnlink                         //
	sigLinkExit                       // a linked actor has ended
	sigExit                           // from Context.SendExit
	sigKill                           //
	sigStop                           // end for good, after the mail
	sigAbort                          // end for good, ahead of the mail
	sigSuspend                        // end this incarnation, for a group restart
	sigRestart                        // num is the new generation
	sigStarted                        // to the supervisor: a restart succeeded
	sigEnded                          // to the supervisor: it awaits a restart
	sigGone                           // to the supervisor: it has ended for good
	sigLost                           // to the supervisor: its node is going or gone
	signalKinds
)

// signal is how the runtime speaks between two actors, the same on one node and
// across two. Receiving one runs no user code and never blocks.
type signal struct {
	kind     signalKind
	from, to PID
	num      uint64
	reason   error
}

func (s *ActorSystem) route(sig signal) {
	if sig.to.node != s.self {
		if peer, ok := s.peers.get(sig.to.node); ok {
			peer.signal(sig)
		} else {
			s.bounce(sig, &NodeError{Node: sig.to.Node()})
		}
	} else if c := s.actors.get(sig.to.id); c != nil {
		c.receive(sig)
	} else if sig.kind == sigDown {
		s.observers.resolve(sig.to.id, Down{sig.from, sig.reason})
	} else {
		s.bounce(sig, ErrDead)
	}
}

// bounce answers for an actor that is not there.
func (s *ActorSystem) bounce(sig signal, reason error) {
	answer := signal{from: sig.to, to: sig.from, num: sig.num, reason: reason}
	switch sig.kind {
	case sigWatch:
		answer.kind = sigDown
	case sigLink:
		answer.kind = sigLinkExit
	default:
		return
	}
	s.route(answer)
}

func (c *cell) receive(sig signal) {
	switch sig.kind {
	case sigWatch, sigUnwatch, sigLink, sigUnlink:
		if !c.relate(sig) {
			c.sys.bounce(sig, ErrDead)
		}
	case sigDown:
		c.notify(&downNotice{Down{sig.from, sig.reason}, sig.num})
	case sigLinkExit, sigExit:
		c.receiveExit(sig)
	case sigKill:
		c.kill()
	case sigStop:
		c.stop(sig.reason)
	case sigAbort:
		if sig.reason == nil {
			sig.reason = ErrShutdown
		}
		// Its handler may take long to return, and a successor needs its name now.
		c.sys.names.release(c.id)
		c.sys.groups.leaveAll(c.id)
		c.abort(sig.reason)
	case sigSuspend:
		c.interrupt(errSiblingRestart)
	case sigRestart:
		c.sys.observeGeneration(sig.num)
		c.restart(sig.num)
	case sigStarted, sigEnded, sigGone, sigLost:
		c.mu.Lock()
		children := c.share().family
		c.mu.Unlock()
		if children != nil {
			children.receive(sig)
		}
	}
}

var errSiblingRestart = fmt.Errorf("%w: to restart with a sibling", ErrShutdown)

// relate records a watch or link, or its end. It returns false if c is gone.
func (c *cell) relate(sig signal) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.share()
	switch {
	case s.dead:
		return false
	case sig.kind == sigWatch:
		put(&s.watchers, sig.from, sig.num)
	case sig.kind == sigUnwatch && s.watchers[sig.from] == sig.num:
		delete(s.watchers, sig.from)
	case sig.kind == sigLink:
		put(&s.links, sig.from, struct{}{})
	case sig.kind == sigUnlink:
		delete(s.links, sig.from)
	}
	return true
}

// put makes the map on first use.
func put[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}
