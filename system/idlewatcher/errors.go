package idlewatcher

import "errors"

// These errors match with errors.Is, on other nodes too.
var (
	// ErrWakeTimeout reports a container that was not ready within WakeTimeout.
	ErrWakeTimeout = errors.New("wake timed out")
	// ErrUnhealthy reports a container that failed its health check, exited
	// while it woke or stopped answering.
	ErrUnhealthy = errors.New("not healthy")
	// ErrDependency reports a dependency that failed to wake or has stopped.
	ErrDependency = errors.New("dependency failed")
	// ErrProvider reports a provider that failed or cannot be reached.
	ErrProvider = errors.New("provider failed")
	// ErrTooManyHeld refuses a request while MaxHeld others wait.
	ErrTooManyHeld = errors.New("too many requests are waiting")
	// ErrCycle refuses a container that would depend on itself.
	ErrCycle = errors.New("dependency cycle")
	// ErrNotWatched reports a name that no watcher has.
	ErrNotWatched = errors.New("container is not watched")
	// ErrClosed reports a watcher that was removed or whose system has stopped.
	ErrClosed = errors.New("idle watcher is closed")
)
