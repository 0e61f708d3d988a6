package actor

import (
	"bytes"
	"context"
	"fmt"
	"runtime"
	"time"
)

// isCaller reports whether the calling goroutine is the one that runs c.
//
// Go has no cheap goroutine identity, and a context cannot tell: a handler may pass
// context.Background(). So a wait that is already slow looks in its own stack trace
// for run with c as its receiver. Were the format to change, a self-ask would end in
// its timeout instead, and a test would fail.
func (c *cell) isCaller() bool {
	buf := make([]byte, 2<<10)
	for {
		if n := runtime.Stack(buf, false); n < len(buf) {
			return bytes.Contains(buf[:n], fmt.Appendf(nil, "actor.(*cell).run(%p", c))
		}
		buf = make([]byte, 8*len(buf))
	}
}

// disowned replaces the handler of a queued self-ask, whose caller was told that it
// failed.
type disowned struct{}

func (disowned) invoke(*Context, any, any) (any, error) { return nil, ErrSelfAsk }

// awaitUnlessSelf waits for something that only c can bring about.
func (c *cell) awaitUnlessSelf(ctx context.Context, event <-chan struct{}) error {
	nudge := time.NewTimer(firstNudge)
	defer nudge.Stop()
	for {
		select {
		case <-event:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-nudge.C:
			if c.isCaller() {
				return ErrSelfAsk
			}
		}
	}
}
