package idlewatcher

import (
	"context"
	"time"
)

const (
	// stopMargin is the provider's time to force a stop after StopTimeout.
	stopMargin = 30 * time.Second
	exitPoll   = 50 * time.Millisecond
)

// putToSleep applies the stop method to a container that runs.
func putToSleep(ctx context.Context, p Provider, s *settings) error {
	ctx, cancel := context.WithTimeout(ctx, s.StopTimeout+stopMargin)
	defer cancel()
	seen, err := p.Status(ctx)
	if err != nil {
		return providerError("inspect", err)
	}
	if seen.Phase != Running {
		return nil
	}
	switch s.StopMethod {
	case MethodPause:
		err = p.Pause(ctx)
	case MethodKill:
		err = kill(ctx, p, s, seen.Run)
	default:
		err = p.Stop(ctx, s.StopSignal, s.StopTimeout)
	}
	if err == nil {
		return nil
	}
	if seen, again := p.Status(ctx); again == nil && seen.Phase != Running {
		return nil // It exited by itself just then.
	}
	return providerError(string(s.StopMethod), err)
}

// kill waits for the signal's effect, because a container may catch it, and a
// wake must not mistake one that is exiting for one that runs.
func kill(ctx context.Context, p Provider, s *settings, run string) error {
	if err := p.Kill(ctx, s.StopSignal); err != nil {
		return err
	}
	force := time.After(s.StopTimeout)
	for {
		seen, err := p.Status(ctx)
		if err != nil || seen.Phase != Running {
			return err
		}
		if seen.Run != run {
			// A restart policy took the signal for a crash.
			return p.Stop(ctx, s.StopSignal, 0)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-force:
			if err := p.Kill(ctx, "SIGKILL"); err != nil {
				return err
			}
		case <-time.After(exitPoll):
		}
	}
}
