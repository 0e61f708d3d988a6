package hostproxy

import (
	"context"
	"slices"

	"github.com/vigil/vigil/actor"
)

// Receiver is an actor that can call [Exec].
type Receiver interface {
	// OnCommandOutput gets the next piece only after it has returned, so a busy
	// actor slows the command. An error kills the command and comes back in
	// its Result.
	OnCommandOutput(*actor.Context, Output) error
	// OnCommandExit is called once, after the last output. An error crashes the
	// actor.
	OnCommandExit(*actor.Context, Result) error
}

// Execution is a command that an actor has asked for. Compare it with the one in
// an Output or a Result to tell several apart.
type Execution struct{ cancel context.CancelFunc }

// Cancel kills the command. Its last output and its Result still arrive.
func (e *Execution) Cancel() { e.cancel() }

// Output is a piece of a command's output, cut at no particular place.
type Output struct {
	Execution *Execution
	Stderr    bool   // or else standard output
	Data      []byte // the actor may keep it
}

// Result is what [Run] would have returned.
type Result struct {
	Execution *Execution
	Status    Status
	Err       error
}

// Exec starts a command on the proxy of a node and returns at once. A is the
// calling actor's type, as in Exec[*Builder](c, "b", req). The command is killed
// when the actor stops or restarts, or its node fails.
//
// The request's reader and writers, if any, are used from other goroutines.
func Exec[A Receiver](c *actor.Context, node string, req Request) *Execution {
	ctx, cancel := context.WithCancel(context.Background())
	e, sys, self := &Execution{cancel}, c.System(), actor.Self[A](c)
	req.Args = slices.Clone(req.Args)
	actor.Async(c, func(alive context.Context) actor.Cast[A] {
		defer cancel()
		if req.Stdout == nil {
			req.Stdout = actorWriter[A]{alive, self, Output{Execution: e}}
		}
		if req.Stderr == nil {
			req.Stderr = actorWriter[A]{alive, self, Output{Execution: e, Stderr: true}}
		}
		status, err := run(ctx, alive, sys, node, req)
		return commandExit[A]{Result{e, status, err}}
	})
	return e
}

// actorWriter keeps what it is given, which run allows.
type actorWriter[A Receiver] struct {
	alive  context.Context
	to     actor.Ref[A]
	stream Output
}

func (w actorWriter[A]) Write(p []byte) (int, error) {
	w.stream.Data = p
	if _, err := askPatiently(w.alive, w.to, commandOutput[A]{w.alive, w.stream}); err != nil {
		return 0, err
	}
	return len(p), nil
}

type commandOutput[A Receiver] struct {
	alive  context.Context
	output Output
}

func (m commandOutput[A]) Handle(c *actor.Context, a A) (struct{}, error) {
	// Mail survives a restart, but the new state never asked for this command.
	if err := m.alive.Err(); err != nil {
		return struct{}{}, err
	}
	return struct{}{}, a.OnCommandOutput(c, m.output)
}

type commandExit[A Receiver] struct{ result Result }

func (m commandExit[A]) Handle(c *actor.Context, a A) error { return a.OnCommandExit(c, m.result) }
