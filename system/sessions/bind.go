package sessions

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/vigil/vigil/actor"
)

// stopWait is how long a bound actor gets to stop before it is killed.
const stopWait = 30 * time.Second

// Bind ties an actor, on any node, to a session. When the session ends the actor
// is stopped, and killed if that takes over 30 s. When the actor stops, or its
// node fails, the session ends with [ActorStopped]. A supervised restart in place
// ends nothing.
//
// If the session has ended already, Bind returns [ErrEnded] and leaves the actor
// for the caller to stop.
func Bind[T, A any](s *Session[T], ref actor.Ref[A]) error {
	if ref.IsZero() {
		return errors.New("sessions: bind: the ref is zero: pass one from actor.Spawn or actor.Lookup")
	}
	m := s.manager
	m.mu.Lock()
	defer m.mu.Unlock()
	if s.reason != "" {
		return fmt.Errorf("%w: %q (%s)", ErrEnded, s.id, s.reason)
	}
	m.tasks.Go(func() {
		select {
		case <-m.host.sys.Watch(s.ctx, ref):
			if s.end(m.host.reasonForDown()) {
				return
			}
		case <-s.ctx.Done():
		}
		ctx, cancel := context.WithTimeout(context.Background(), stopWait)
		defer cancel()
		if err := ref.Stop(ctx); err != nil && ctx.Err() != nil {
			m.cfg.Logger.Warn("killing a session's actor, which did not stop", zap.String("session", s.id))
			ref.Kill()
		}
	})
	return nil
}

// reasonForDown hides the order in which a shutdown stops actors.
func (h host) reasonForDown() Reason {
	select {
	case <-h.sys.Stopping():
		return ManagerStopped
	default:
		return ActorStopped
	}
}
