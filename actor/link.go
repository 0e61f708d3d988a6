package actor

import "fmt"

// Link ties two actors both ways: when either ends for good or its node is lost, the
// other gets an exit signal (see ExitHandler). If the target is gone already, that
// comes at once. A link outlives restarts in place.
func (c *Context) Link(target Addressable) { c.cell.link(sigLink, target) }

// Unlink removes a link. An exit that was trapped before stays in the mailbox.
func (c *Context) Unlink(target Addressable) { c.cell.link(sigUnlink, target) }

func (c *cell) link(kind signalKind, target Addressable) {
	if p := c.sys.adopt(target); !p.IsZero() && p != c.pid() {
		c.relate(signal{kind: kind, from: p})
		c.sys.route(signal{kind: kind, from: c.pid(), to: p})
	}
}

// SendExit sends an exit signal, as if this actor were linked to the target and had
// ended for the reason. For a signal that cannot be trapped, use Ref.Kill.
func (c *Context) SendExit(target Addressable, reason error) {
	if p := c.cell.sys.adopt(target); !p.IsZero() {
		c.cell.sys.route(signal{kind: sigExit, from: c.PID(), to: p, reason: reason})
	}
}

func (c *cell) receiveExit(sig signal) {
	c.mu.Lock()
	_, linked := c.share().links[sig.from]
	if sig.kind == sigLinkExit {
		delete(c.shared.links, sig.from)
	}
	traps := c.traps
	c.mu.Unlock()
	switch exit := (exitNotice{sig.from, sig.reason}); {
	case sig.kind == sigLinkExit && !linked:
	case traps:
		c.notify(exit)
	case sig.kind == sigLinkExit && c.sys.isStopping():
		// It is about to be stopped in good order, with its mail handled.
	case sig.reason != nil:
		c.interrupt(exit.fatal())
	}
}

type exitNotice Exit

func (n exitNotice) fatal() error {
	if n.Reason == nil {
		return nil
	}
	if earlier, ok := n.Reason.(*linkError); ok { //nolint:errorlint // only a direct hop is folded
		n.Reason = earlier.reason
	}
	return &linkError{from: n.Actor, reason: n.Reason}
}

func (n exitNotice) deliver(c *cell) error {
	if hook, ok := c.state.(ExitHandler); ok {
		return hook.OnExit(&c.ctx, Exit(n))
	}
	return n.fatal() // a restart gave it a state of another type
}

// linkError names the last hop and the first cause, so that its size does not grow
// along a chain of links.
type linkError struct {
	from   PID
	reason error
}

func (e *linkError) Error() string { return fmt.Sprintf("%v from %v: %v", ErrLinked, e.from, e.reason) }

func (e *linkError) Unwrap() []error { return []error{ErrLinked, e.reason} }
