package idlewatcher

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// probeEvery keeps a held request within 50 ms of readiness.
	probeEvery = 15 * time.Millisecond
	// inspectEvery is the fallback for providers whose events are slow.
	inspectEvery = 500 * time.Millisecond
)

// wakeJob is the slow part of a wake: dependencies, start, health.
type wakeJob struct {
	*Watcher
	cfg  *settings
	wake *wake
	// adopted forbids a start: someone else is in charge of this one.
	adopted bool
	// depWakes holds, for each dependency, its wake or nil if it was ready.
	depWakes []*wake
	poke     chan struct{}

	latest  atomic.Pointer[Inspection]
	waiting atomic.Pointer[string]
}

func (j *wakeJob) run(ctx context.Context) error {
	if err := j.awaitDependencies(ctx); err != nil {
		return err
	}
	j.waitingFor(j.info.Kind + " had not started it")
	seen, err := j.start(ctx)
	if err != nil {
		return err
	}
	j.wake.note(eventContainerWoke, j.name+" is running")
	close(j.wake.running)
	j.wake.note(eventWaitingReady, "Waiting for "+j.name+" to be ready")
	return j.awaitHealth(ctx, seen)
}

func (j *wakeJob) awaitDependencies(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, dep := range j.cfg.deps {
		j.wake.note(eventWakingDep, "Waking "+dep.name)
	}
	for i, dep := range j.cfg.deps {
		group.Go(func() error {
			if wk := j.depWakes[i]; wk != nil {
				select {
				case <-j.goal(i):
				case <-wk.done:
				case <-ctx.Done():
					return ctx.Err()
				}
				if !j.met(i) {
					return dependencyError(dep, wk.err)
				}
			}
			j.wake.note(eventDepReady, dep.name+" is up")
			return nil
		})
	}
	return group.Wait()
}

// goal is closed when dependency i has come far enough, or has failed.
func (j *wakeJob) goal(i int) <-chan struct{} {
	if j.cfg.DependsOn[i].Condition == ServiceHealthy {
		return j.depWakes[i].done
	}
	return j.depWakes[i].running
}

func (j *wakeJob) met(i int) bool {
	wk := j.depWakes[i]
	if wk == nil || wk.ended() && wk.err == nil {
		return true
	}
	return j.cfg.DependsOn[i].Condition != ServiceHealthy && isClosed(wk.running)
}

func (j *wakeJob) start(ctx context.Context) (*Inspection, error) {
	seen, err := j.look(ctx)
	if err != nil || seen.Phase == Running || j.adopted {
		return seen, err
	}
	verb, start := "start", j.provider.Start
	if seen.Phase == Paused {
		verb, start = "unpause", j.provider.Unpause
	}
	refusal := start(ctx)
	seen, err = j.look(ctx)
	// A refusal does not matter if someone else got there first.
	if refusal != nil && (err != nil || seen.Phase != Running) {
		return nil, providerError(verb, refusal)
	}
	return seen, err
}

func (j *wakeJob) awaitHealth(ctx context.Context, seen *Inspection) (err error) {
	looked, probed := time.Now(), false
	for {
		switch {
		case seen.Phase != Running:
			return fmt.Errorf("%w: %s", ErrUnhealthy, seen.explain("it stopped before it was ready"))
		case seen.Health == Unhealthy:
			return unhealthyError(*seen)
		case seen.Health == HealthStarting:
			j.waitingFor(seen.explain("its health check had not passed"))
		default:
			if !probed {
				probed = true
				j.waitingFor("it had not answered")
			}
			if err = j.probe(ctx, seen); err == nil || ctx.Err() != nil {
				return err
			}
			j.waitingFor("it was not answering: " + err.Error())
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-j.poke:
		case <-time.After(probeEvery):
			if time.Since(looked) < inspectEvery {
				continue
			}
		}
		if seen, err = j.look(ctx); err != nil {
			return err
		}
		looked = time.Now()
	}
}

func (j *wakeJob) look(ctx context.Context) (*Inspection, error) {
	seen, err := j.provider.Status(ctx)
	if err != nil {
		return nil, providerError("inspect", err)
	}
	j.latest.Store(&seen)
	return &seen, nil
}

func (j *wakeJob) lookAgain() {
	select {
	case j.poke <- struct{}{}:
	default:
	}
}

func (j *wakeJob) waitingFor(what string) { j.waiting.Store(&what) }

// obstacle says what a wake that timed out was waiting for.
func (j *wakeJob) obstacle() string {
	for i := range j.depWakes {
		if !j.met(i) {
			return fmt.Sprintf("its dependency %q was not up", j.cfg.deps[i].name)
		}
	}
	if what := j.waiting.Load(); what != nil {
		return *what
	}
	return "it had not been started"
}

func providerError(verb string, err error) error {
	return fmt.Errorf("%w to %s it: %w", ErrProvider, verb, err)
}

func unhealthyError(seen Inspection) error {
	return fmt.Errorf("%w: %s", ErrUnhealthy, seen.explain("its health check fails"))
}

// dependencyError keeps only the cause's text, so that ErrWakeTimeout and the
// like always speak of the container that was asked for.
func dependencyError(dep *Watcher, cause error) error {
	if errors.Is(cause, errStopped) {
		cause = dep.blame(cause)
	}
	return fmt.Errorf("%w: %s", ErrDependency, cause.Error())
}

var errStopped = errors.New("it has stopped")
