package actor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vigil/vigil/heartbeat"
	"github.com/vigil/vigil/internal/wire"
)

const (
	maxErrorText    = 8 << 10
	maxErrorMatches = 32
)

var errorRegistry = newRegistry[error]("error")

func init() {
	for name, err := range map[string]error{
		"dead": ErrDead, "mailbox_full": ErrMailboxFull, "backpressure": ErrBackpressure, "crashed": ErrCrashed,
		"self_ask": ErrSelfAsk, "wrong_type": ErrWrongType, "unregistered": ErrUnregistered, "too_large": ErrTooLarge,
		"stash_full": ErrStashFull, "name_taken": ErrNameTaken, "not_found": ErrNotFound, "unknown_kind": ErrUnknownKind,
		"no_node": ErrNoNode, "shutdown": ErrShutdown, "killed": ErrKilled, "panic": ErrPanic, "linked": ErrLinked,
		"escalated": ErrEscalated, "node_lost": ErrNodeLost, "start_failed": errStartFailed,
		"canceled": context.Canceled, "deadline_exceeded": context.DeadlineExceeded,
	} {
		_ = RegisterError("vigil."+name, err)
	}
}

// RegisterError makes errors.Is(e, err) hold for an e from another node, if it held
// there. Both nodes register it under the same name. Of any other error, only the
// first 8 KiB of text cross.
func RegisterError(name string, err error) error {
	if err == nil {
		return fmt.Errorf("cannot register a nil error as %q", name)
	}
	return errorRegistry.add(name, err, errors.Is)
}

// remoteError is an error from another node.
type remoteError struct {
	text    string
	matches []error
}

func (e *remoteError) Error() string   { return e.text }
func (e *remoteError) Unwrap() []error { return e.matches }

// describe calls the methods of a user's error, which may panic, as those of a nil
// pointer do.
func describe(err error) (text string, matches []string, node *NodeError) {
	defer func() {
		if recover() != nil {
			text = fmt.Sprintf("an error of type %T, whose methods panic", err)
		}
	}()
	if text = err.Error(); len(text) > maxErrorText {
		text = strings.ToValidUTF8(text[:maxErrorText], "")
	}
	for name, known := range errorRegistry.all() {
		if len(matches) < maxErrorMatches && errors.Is(err, known) {
			matches = append(matches, name)
		}
	}
	node, _ = errors.AsType[*NodeError](err)
	return text, matches, node
}

func appendError(b []byte, err error) []byte {
	if b = wire.Bool(b, err != nil); err == nil {
		return b
	}
	text, matches, node := describe(err)
	if b = wire.Bool(wire.Strings(wire.String(b, text), matches), node != nil); node != nil {
		b = wire.String(wire.String(wire.String(b, node.Node), string(node.Event)), string(node.Cause))
	}
	return b
}

func readError(r *wire.Reader) error {
	if !r.Bool() {
		return nil
	}
	e := &remoteError{text: r.Text(maxErrorText)}
	for _, name := range r.Texts(maxErrorMatches, maxName) {
		if known, ok := errorRegistry.get(name); ok {
			e.matches = append(e.matches, known)
		}
	}
	if r.Bool() {
		node := &NodeError{Node: r.Text(maxName), Event: EventKind(r.Text(maxName)), Cause: heartbeat.Cause(r.Text(maxName))}
		if node.Error() == e.text && !slices.ContainsFunc(e.matches, func(known error) bool { return !node.Is(known) }) {
			return node
		}
		e.matches = append(e.matches, node)
	}
	if len(e.matches) == 1 && e.matches[0].Error() == e.text {
		return e.matches[0] // so that == holds too
	}
	return e
}
