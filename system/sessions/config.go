package sessions

import (
	"cmp"
	"fmt"
	"regexp"
	"time"

	"go.uber.org/zap"
)

// Config configures a [Manager] whose sessions carry a T. Every zero value
// means the default.
type Config[T any] struct {
	// Disabled turns liveness checks off. IdleTimeout and MaxAge still apply.
	Disabled bool

	// Interval is how often each connection is checked. The default is 30 s.
	Interval time.Duration

	// Timeout bounds one check, and the wait for one ping's answer. A check
	// that runs out of time counts as alive. The default is 5 s, or a third of
	// Interval if that is less.
	Timeout time.Duration

	// IdleTimeout removes a session that long after its last [Session.Touch].
	// The default is never.
	IdleTimeout time.Duration

	// MaxAge removes a session that long after it was added. The default is never.
	MaxAge time.Duration

	// MaxConcurrentChecks bounds the checks that run at once. The default is
	// 256. Built-in checks never wait, so only your own can use it up.
	MaxConcurrentChecks int

	// MaxSessions is the count past which Add returns [ErrFull]. The default is
	// one million.
	MaxSessions int

	// MetricPrefix starts the name of each metric. The default is "vigil_".
	MetricPrefix string

	// OnRemove is called once for each session that ends, for any reason, after
	// its connections are closed. Calls run concurrently, and may use the
	// manager except for its Stop.
	OnRemove func(*Session[T], Reason)

	// Logger receives a warning for each dead session. The default is the system's.
	Logger *zap.Logger
}

const minInterval = time.Millisecond

var metricPrefix = regexp.MustCompile(`^[a-zA-Z_][a-zA-Z0-9_]*$`)

func (c Config[T]) withDefaults() (Config[T], error) {
	for _, field := range []struct {
		name     string
		negative bool
	}{
		{"Interval", c.Interval < 0},
		{"Timeout", c.Timeout < 0},
		{"IdleTimeout", c.IdleTimeout < 0},
		{"MaxAge", c.MaxAge < 0},
		{"MaxConcurrentChecks", c.MaxConcurrentChecks < 0},
		{"MaxSessions", c.MaxSessions < 0},
	} {
		if field.negative {
			return c, fmt.Errorf("sessions: %s is negative: leave it zero for the default", field.name)
		}
	}
	c.Interval = cmp.Or(c.Interval, 30*time.Second)
	c.Timeout = cmp.Or(c.Timeout, min(5*time.Second, c.Interval/3))
	c.MaxConcurrentChecks = cmp.Or(c.MaxConcurrentChecks, 256)
	c.MaxSessions = cmp.Or(c.MaxSessions, 1_000_000)
	c.MetricPrefix = cmp.Or(c.MetricPrefix, "vigil_")
	switch {
	case c.Interval < minInterval:
		return c, fmt.Errorf("sessions: Interval %v is below %v: give it a unit, as in 30 * time.Second", c.Interval, minInterval)
	case c.Timeout > c.Interval:
		return c, fmt.Errorf("sessions: Timeout %v is longer than Interval %v: shorten it, or leave it zero", c.Timeout, c.Interval)
	case !metricPrefix.MatchString(c.MetricPrefix):
		return c, fmt.Errorf(`sessions: MetricPrefix %q cannot start a metric name: use letters, digits and underscores, as in "mcp_"`, c.MetricPrefix)
	}
	return c, nil
}
