package actor

import (
	"errors"
	"fmt"

	"github.com/vigil/vigil/heartbeat"
)

// Errors from sending and asking. All of Vigil's errors match errors.Is across nodes.
var (
	ErrDead         = errors.New("the actor is not running")
	ErrMailboxFull  = errors.New("the actor's mailbox is full")
	ErrBackpressure = errors.New("the node has not yet taken what was sent to it")
	ErrCrashed      = errors.New("the actor crashed")
	ErrSelfAsk      = errors.New("an actor cannot wait for itself")
	ErrWrongType    = errors.New("wrong type")
	ErrUnregistered = errors.New("the message type is not registered")
	ErrTooLarge     = errors.New("the message is too large")
	ErrStashFull    = errors.New("the stash is full")
)

// Errors from spawning and naming.
var (
	ErrNameTaken   = errors.New("the name is taken")
	ErrNotFound    = errors.New("no actor has the name")
	ErrUnknownKind = errors.New("the kind is not registered")
	ErrNoNode      = errors.New("no live node fits")
)

// Reasons for which an actor ends. A nil reason is a normal exit.
var (
	// ErrShutdown: its parent or its system stopped it. It is also the error of work
	// that a stopping system refuses.
	ErrShutdown = errors.New("shut down")
	// ErrKilled: by Ref.Kill, or for not stopping in time.
	ErrKilled = errors.New("killed")
	// ErrPanic: a panic or runtime.Goexit.
	ErrPanic = errors.New("panic")
	// ErrLinked: a linked actor ended, or sent an exit signal. It wraps that reason.
	ErrLinked = errors.New("exit signal")
	// ErrEscalated: its children, or a top-level actor itself, restarted too often.
	ErrEscalated = errors.New("too many restarts")
	// ErrNodeLost: a node is gone. The error is a *NodeError.
	ErrNodeLost = errors.New("the node is lost")
)

// NodeError says that a node is gone, and how. It matches ErrNodeLost, and after a
// leave ErrShutdown too.
type NodeError struct {
	Node string
	// Event is NodeLeft, NodeFailed or AssociationLost. It is empty if there was no
	// association with that boot of the node to begin with.
	Event EventKind
	Cause heartbeat.Cause
}

func (e *NodeError) Error() string {
	switch {
	case e.Event == "":
		return fmt.Sprintf("node %q is not connected, or has restarted since", e.Node)
	case e.Cause == "":
		return fmt.Sprintf("node %q: %s", e.Node, e.Event)
	}
	return fmt.Sprintf("node %q: %s (%s)", e.Node, e.Event, e.Cause)
}

// Is supports errors.Is.
func (e *NodeError) Is(target error) bool {
	return target == ErrNodeLost || target == ErrShutdown && e.Event == NodeLeft
}

var (
	errZeroRef    = fmt.Errorf("%w: the ref is a zero value", ErrDead)
	errNilMessage = errors.New("the message is nil")
)

// deadError is what the sender of mail to an ended actor is told.
func deadError(reason error) error {
	if reason == nil {
		return ErrDead
	}
	return fmt.Errorf("%w: %w", ErrDead, reason)
}
