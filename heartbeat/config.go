package heartbeat

import (
	"cmp"
	"fmt"
	"time"
)

// Config tunes failure detection. A zero field means its default.
type Config struct {
	// Interval is how often each peer is pinged, whether or not a ping is
	// outstanding. Default 1 s; from 10 ms to 1 h.
	Interval time.Duration

	// Timeout is how long a ping may wait. A pause shorter than this never fails
	// a node. Default 2 s, which rides out a long GC pause or a few lost packets.
	Timeout time.Duration

	// MaxMissed is the number of intervals without a pong before the verdict.
	// Default 3; at most 1,000.
	MaxMissed int

	// NoStagger pings all peers at once, instead of evenly over the interval.
	NoStagger bool

	// Disabled sends no pings and relies on gossip, which takes 5 s or more.
	// The node still answers pings.
	Disabled bool
}

// Validate reports an impossible setting by the name of its field.
func (c Config) Validate() error {
	switch c = c.withDefaults(); {
	case c.Interval < 10*time.Millisecond || c.Interval > time.Hour:
		return fmt.Errorf("heartbeat: Interval is %v: it must be from 10ms to 1h, or 0 for the default", c.Interval)
	case c.Timeout < time.Millisecond || c.Timeout > time.Hour:
		return fmt.Errorf("heartbeat: Timeout is %v: it must be from 1ms to 1h, or 0 for the default", c.Timeout)
	case c.MaxMissed < 1 || c.MaxMissed > 1000:
		return fmt.Errorf("heartbeat: MaxMissed is %d: it must be from 1 to 1000, or 0 for the default", c.MaxMissed)
	}
	return nil
}

// Window is the silence, counted from the last pong, after which a peer fails.
func (c Config) Window() time.Duration {
	c = c.withDefaults()
	return max(time.Duration(c.MaxMissed)*c.Interval, c.Interval+c.Timeout)
}

func (c Config) withDefaults() Config {
	c.Interval = cmp.Or(c.Interval, time.Second)
	c.Timeout = cmp.Or(c.Timeout, 2*time.Second)
	c.MaxMissed = cmp.Or(c.MaxMissed, 3)
	return c
}
