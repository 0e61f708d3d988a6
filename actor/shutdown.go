package actor

import (
	"context"
	"fmt"
	"strings"
)

// Stopping returns a channel that is closed when Shutdown begins.
func (s *ActorSystem) Stopping() <-chan struct{} { return s.stopping }

func (s *ActorSystem) isStopping() bool {
	select {
	case <-s.stopping:
		return true
	default:
		return false
	}
}

// Shutdown refuses new work, lets the actors handle their mail and stop (children
// before their parent), then stops the heartbeat, leaves the cluster and closes the
// transport.
//
// When ctx ends first, the remaining actors are killed and the error names them.
// The node still leaves, which can take a fraction of a second more. Later calls
// wait for the first. An actor must not call it directly, as it would wait for itself.
func (s *ActorSystem) Shutdown(ctx context.Context) error {
	first := false
	s.stopOnce.Do(func() { first = true })
	if !first {
		select {
		case <-s.stopped:
			return s.stopErr
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	defer close(s.stopped)

	empty := s.actors.close()
	s.stopBy, _ = ctx.Deadline()
	close(s.stopping)
	for c := range s.actors.all {
		if !c.parent.isLocal() {
			c.stop(s.stopReason)
		}
	}
	select {
	case <-empty:
	case <-ctx.Done():
		s.stopErr = s.abandon(ctx.Err())
	}
	if s.mesh != nil {
		s.mesh.leave(ctx)
	}
	s.events.topic.close()
	s.letters.close()
	return s.stopErr
}

// abandon kills what is left, and says what that was.
func (s *ActorSystem) abandon(cause error) error {
	const named = 10
	var left []string
	count := 0
	for c := range s.actors.all {
		if count++; count <= named {
			left = append(left, c.String())
		}
	}
	for c := range s.actors.all {
		c.stop(s.stopReason)
		c.kill()
	}
	if count > named {
		left = append(left, fmt.Sprintf("%d more actors", count-named))
	}
	if tasks := s.actors.runningTasks(); tasks > 0 {
		left = append(left, fmt.Sprintf("%d Async functions", tasks))
	}
	if len(left) == 0 {
		return nil
	}
	return fmt.Errorf("shutdown gave up waiting for %s: %w", strings.Join(left, ", "), cause)
}
