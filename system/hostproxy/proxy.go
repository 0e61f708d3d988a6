package hostproxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/vigil/vigil/actor"
	"github.com/vigil/vigil/supervision"
	"github.com/vigil/vigil/system/hostproxy/internal/spool"
)

// ErrDirInUse means that another proxy, in any process, serves the directory.
var ErrDirInUse = spool.ErrLocked

// Proxy is a node's running proxy. Its methods are safe for concurrent use.
type Proxy struct {
	ref     actor.Ref[*server]
	cfg     Config
	metrics *metrics
	runner  atomic.Pointer[runner] // of the latest incarnation
}

func actorName(node string) string { return "hostproxy@" + node }

// Start adds the proxy to a system, which can have one. When it returns, the
// directories are being served and hold their client scripts. The proxy stops
// with the system. The context bounds only the start.
func Start(ctx context.Context, sys *actor.ActorSystem, cfg Config) (*Proxy, error) {
	cfg, err := cfg.resolve()
	if err = cmp.Or(err, ctx.Err(), registerMessages()); err != nil {
		return nil, err
	}
	cfg.Logger = cmp.Or(cfg.Logger, sys.Logger()).Named("hostproxy")
	for _, command := range cfg.Commands {
		// No error: it may be installed later.
		if _, err := exec.LookPath(command.Path); err != nil {
			cfg.Logger.Warn("requests for this command will fail with 127", zap.Error(err))
		}
	}
	p := &Proxy{cfg: cfg, metrics: newMetrics()}
	p.ref, err = actor.Spawn(sys, func() *server { return &server{proxy: p} },
		actor.Named(actorName(sys.Name())),
		actor.RestartPolicy(supervision.Policy{MaxRestarts: 10, Within: time.Minute}))
	if err != nil {
		return nil, fmt.Errorf("start the host proxy: %w", err)
	}
	return p, nil
}

// Active lists the running requests, oldest first.
func (p *Proxy) Active() []ActiveRequest { return p.runner.Load().active() }

// Collector returns the proxy's metrics, to register with Prometheus.
func (p *Proxy) Collector() prometheus.Collector { return p.metrics }

// PID identifies the proxy's actor. Watch it to learn that the proxy has stopped
// for good, as it does after more than ten crashes in a minute.
func (p *Proxy) PID() actor.PID { return p.ref.PID() }

// Stop stops the proxy alone, as the system's Shutdown would: it refuses new
// requests, waits ShutdownGrace for the running ones and kills the rest. If ctx
// ends first, they get SIGKILL at once and Stop returns the context's error.
// Either way it returns after they are gone.
func (p *Proxy) Stop(ctx context.Context) error {
	wait, cancel := context.WithTimeout(context.WithoutCancel(ctx), p.cfg.StopTimeout())
	defer cancel()
	spare := context.AfterFunc(ctx, p.ref.Kill)
	err := p.ref.Stop(wait)
	if !spare() {
		err = errors.Join(ctx.Err(), err)
	}
	return err
}

// server is one incarnation of the proxy's actor. Its work runs on goroutines
// that Terminate ends, because that work must go on while the actor is stopping
// and takes no more mail.
type server struct {
	proxy       *Proxy
	runner      *runner
	stopServing context.CancelFunc
	workers     sync.WaitGroup
}

func (s *server) Init(*actor.Context) error {
	s.runner = newRunner(s.proxy.cfg, s.proxy.metrics)
	var directories []*directory
	for i, command := range s.runner.cfg.Commands {
		if command.Dir == "" {
			continue
		}
		d, err := openDirectory(s.runner, &s.runner.cfg.Commands[i])
		if err != nil {
			for _, d := range directories {
				d.close()
			}
			return err
		}
		directories = append(directories, d)
	}
	s.proxy.runner.Store(s.runner)
	var serving context.Context
	serving, s.stopServing = context.WithCancel(context.Background())
	for _, d := range directories {
		s.workers.Go(func() { d.serve(serving) })
	}
	return nil
}

func (s *server) Terminate(c *actor.Context, reason error) {
	grace := s.runner.cfg.ShutdownGrace
	if reason != nil && !errors.Is(reason, actor.ErrShutdown) {
		grace = 0 // a crash: the restart must not wait
	}
	s.runner.drain(c.Context(), grace)
	s.stopServing()
	s.workers.Wait()
}
