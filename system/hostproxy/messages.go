package hostproxy

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/vigil/vigil/actor"
)

// The cluster protocol. The caller makes one call, runCommand, whose reply is the
// status. Everything else is a call from the proxy to the caller's relay: a
// stopping actor takes no mail but still gets replies, so requests can finish
// during a shutdown. Each stream has one call in flight, which is the backpressure.
type (
	runCommand struct {
		Relay    actor.Ref[*relay]
		Command  string
		Args     []string
		HasInput bool
	}
	listActive struct{}

	writeOutput struct {
		Stderr bool
		Data   []byte
	}
	// readInput's reply is empty at the end of the input.
	readInput struct{}
	// awaitCancel is answered when the caller cancels. It is also the proxy's
	// watch on the caller: it fails when the relay stops or its node is lost.
	awaitCancel struct{}
)

var registerMessages = sync.OnceValue(func() error {
	return errors.Join(
		actor.RegisterCall[runCommand]("vigil.hostproxy.run"),
		actor.RegisterCall[listActive]("vigil.hostproxy.list"),
		actor.RegisterCall[writeOutput]("vigil.hostproxy.output"),
		actor.RegisterCall[readInput]("vigil.hostproxy.input"),
		actor.RegisterCall[awaitCancel]("vigil.hostproxy.await-cancel"),
	)
})

const century = 100 * 365 * 24 * time.Hour

// askPatiently is Ask without its default timeout.
func askPatiently[A, R any](ctx context.Context, ref actor.Ref[A], msg actor.Call[A, R]) (R, error) {
	ctx, cancel := context.WithTimeout(ctx, century)
	defer cancel()
	return actor.Ask(ctx, ref, msg)
}
