package actor

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unique"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// ActorSystem is one node: its actors, and its place in a cluster. Its methods are
// safe for concurrent use, and a process can hold several systems.
type ActorSystem struct {
	self        node
	log         *zap.Logger
	noisyLog    *zap.Logger // sampled, for what a peer or a loop can repeat at will
	interceptor Interceptor
	epoch       time.Time // deadlines count from here, on the monotonic clock

	actors    directory
	observers observers
	names     nameRegistry
	groups    groupRegistry
	placer    placer
	peers     cowMap[node, *peer]
	mesh      *mesh // nil in a local system
	events    eventLog
	letters   topic[DeadLetter]
	waiters   sync.Pool // not shared: a channel cannot leave its synctest bubble

	generation                            atomic.Uint64
	tokens                                atomic.Uint64
	crashes, restarts, dead, fullRefusals atomic.Uint64

	stopping   chan struct{}
	stopped    chan struct{}
	stopOnce   sync.Once
	stopReason error
	stopBy     time.Time // Shutdown's deadline; set before stopping is closed
	stopErr    error
}

// Start returns a running system. With a cluster config it listens, and waits up to
// about 3 s to be connected with the nodes that its seeds know. Seeds that are not
// up yet are joined when they appear. The context bounds only the start.
func Start(ctx context.Context, cfg Config) (*ActorSystem, error) {
	if err := cfg.Heartbeat.Validate(); err != nil {
		return nil, err
	}
	id := nodeID{name: cmp.Or(cfg.Name, "local"), boot: rand.Uint64() | 1}
	if cfg.Name == "" && cfg.Cluster != nil {
		host, _ := os.Hostname()
		id.name = fmt.Sprintf("%s-%06x", cmp.Or(host, "node"), id.boot>>40)
	}
	s := &ActorSystem{
		self: unique.Make(id), log: cfg.Logger, interceptor: cfg.Interceptor, epoch: time.Now(),
		stopping: make(chan struct{}), stopped: make(chan struct{}),
		stopReason: &NodeError{Node: id.name, Event: NodeLeft},
	}
	if s.log == nil {
		s.log, s.noisyLog = zap.NewNop(), zap.NewNop()
	} else {
		s.noisyLog = s.log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
			return zapcore.NewSamplerWithOptions(core, 10*time.Second, 10, 0)
		}))
	}
	s.names.sys, s.groups.sys = s, s
	if cfg.Cluster == nil {
		return s, nil
	}
	if err := startMesh(ctx, s, *cfg.Cluster, cfg.Heartbeat); err != nil {
		return nil, fmt.Errorf("start node %q: %w", id.name, err)
	}
	if err := s.mesh.join(ctx); err != nil {
		_ = s.Shutdown(context.WithoutCancel(ctx))
		return nil, fmt.Errorf("start node %q: %w", id.name, err)
	}
	return s, nil
}

// Name returns the node's name.
func (s *ActorSystem) Name() string { return s.self.Value().name }

// BootID returns the random number that tells this start of the node from others.
func (s *ActorSystem) BootID() uint64 { return s.self.Value().boot }

// Logger returns the system's logger, which is never nil.
func (s *ActorSystem) Logger() *zap.Logger { return s.log }

// Addr returns the gossip address for other nodes to join, or "" in a local system.
func (s *ActorSystem) Addr() string { return s.Node().Addr }

func (s *ActorSystem) now() time.Duration { return time.Since(s.epoch) }

// nextGeneration is above every earlier one. It is also at least the wall clock in
// microseconds, so that it keeps rising when a supervisor's own node restarts.
func (s *ActorSystem) nextGeneration() uint64 {
	for floor := uint64(time.Now().UnixMicro()); ; {
		last := s.generation.Load()
		if next := max(last+1, floor); s.generation.CompareAndSwap(last, next) {
			return next
		}
	}
}

// observeGeneration keeps this node's generations above one from another's clock.
func (s *ActorSystem) observeGeneration(seen uint64) {
	for last := s.generation.Load(); last < seen && !s.generation.CompareAndSwap(last, seen); {
		last = s.generation.Load()
	}
}

// defaultTimeout bounds a wait whose context has no deadline.
const defaultTimeout = 5 * time.Second

func bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	if _, ok := ctx.Deadline(); ok {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, defaultTimeout)
}
