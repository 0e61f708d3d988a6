package sessions

import (
	"context"
	"testing"

	"go.uber.org/zap"

	"github.com/vigil/vigil/actor"
)

func startSystem(tb testing.TB) *actor.ActorSystem {
	tb.Helper()
	sys, err := actor.Start(context.Background(), actor.Config{Logger: zap.NewNop()})
	must(tb, err)
	tb.Cleanup(func() { must(tb, sys.Shutdown(context.Background())) })
	return sys
}

func start[T any](tb testing.TB, cfg Config[T]) *Manager[T] {
	tb.Helper()
	m, err := Start(startSystem(tb), cfg)
	must(tb, err)
	return m
}

// startAlone starts a manager that lasts as long as its process.
func startAlone[T any](cfg Config[T]) (*Manager[T], error) {
	sys, err := actor.Start(context.Background(), actor.Config{Logger: zap.NewNop()})
	if err != nil {
		return nil, err
	}
	return Start(sys, cfg)
}
