package sessions

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vigil/vigil/actor"
)

// Start starts a manager on sys. It runs until [Manager.Stop] or the system's
// shutdown, and either ends its sessions.
func Start[T any](sys *actor.ActorSystem, cfg Config[T]) (*Manager[T], error) {
	if sys == nil {
		return nil, errors.New("sessions: the actor system is nil: pass the result of actor.Start")
	}
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	if cfg.Logger == nil {
		cfg.Logger = sys.Logger().Named("sessions")
	}
	m := newManager(cfg)
	k := &keeper{onTick: m.startDueChecks, onStop: m.endAll}
	if !cfg.Disabled {
		k.period = m.schedule.tick
	}
	ref, err := actor.Spawn(sys, func() *keeper { return k })
	if err != nil {
		m.cancel()
		return nil, fmt.Errorf("sessions: start the manager: %w", err)
	}
	m.host = host{sys: sys, ref: ref}
	return m, nil
}

// Stop ends every session, and waits for their cleanup until ctx ends, or for 5 s
// if it has no deadline.
func (m *Manager[T]) Stop(ctx context.Context) error { return m.host.ref.Stop(ctx) }

// host is a manager's place in its actor system.
type host struct {
	sys *actor.ActorSystem
	ref actor.Ref[*keeper]
}

// keeper is the actor that keeps a manager's time and ties it to the system's life.
type keeper struct {
	period time.Duration // zero for no ticks
	onTick func()
	onStop func(context.Context)
}

func (k *keeper) Init(c *actor.Context) error {
	if k.period > 0 {
		actor.Every(c, k.period, tick{})
	}
	return nil
}

func (k *keeper) Terminate(c *actor.Context, _ error) { k.onStop(c.Context()) }

type tick struct{}

func (tick) Handle(_ *actor.Context, k *keeper) error {
	k.onTick()
	return nil
}
