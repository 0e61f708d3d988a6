package idlewatcher

import "time"

// State is where a watcher stands.
type State string

// The states of a watcher.
const (
	// StateNapping is a container that is stopped or paused, or on its way there.
	StateNapping State = "napping"
	// StateStarting is a wake under way.
	StateStarting State = "starting"
	// StateReady lets requests through.
	StateReady State = "ready"
	// StateError follows a failure. The next request tries again.
	StateError State = "error"
)

// Status describes a watcher at one moment.
type Status struct {
	Name     string    `json:"name"`
	Provider string    `json:"provider"`
	State    State     `json:"state"`
	Since    time.Time `json:"since"`
	// Error is the cause of StateError.
	Error string `json:"error,omitempty"`
	// Active counts the requests and streams in progress, the held ones too.
	Active int `json:"active"`
	// Held counts those that wait for a wake.
	Held int `json:"held"`
	// SleepsAt is when the countdown ends, or zero while it does not run.
	SleepsAt time.Time `json:"sleeps_at,omitzero"`
	// NeededBy names the dependents that keep the container awake.
	NeededBy []string `json:"needed_by,omitempty"`
}
