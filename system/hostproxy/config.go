package hostproxy

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/vigil/vigil/system/hostproxy/internal/spool"
)

// The defaults of [Config].
const (
	DefaultHeartbeatStale  = 5 * time.Second  // five missed beats
	DefaultKillGrace       = 5 * time.Second  // enough to flush and remove a lock file
	DefaultShutdownGrace   = 30 * time.Second // lets ordinary commands finish
	DefaultSweepAfter      = 10 * time.Minute // twice a client's default timeout
	DefaultMaxActive       = 256              // each costs two processes and a thread
	DefaultMaxRequestBytes = 1 << 20          // about what exec accepts
)

const (
	minHeartbeatStale = 100 * time.Millisecond
	// stopMargin covers the wait after SIGKILL and the delivery of last output.
	stopMargin = 5 * time.Second
)

// Command is a program that the proxy may run.
type Command struct {
	// Name is what callers ask for, and the client script's file name.
	// Default: the base name of Path.
	Name string
	// Path is the program. Without a slash it is looked up in the host's PATH.
	Path string
	// Args come before the caller's arguments.
	Args []string
	// Env holds KEY=value entries to add to the host's environment, which the
	// command inherits without VIGIL_SECRET.
	Env []string
	// WorkDir is the command's working directory. Default: the host's.
	WorkDir string
	// Dir is the shared directory through which clients run this command.
	// Without one, only the cluster can.
	Dir string
}

// Config configures a proxy. The zero value refuses every request.
type Config struct {
	// Commands is all that the proxy will run.
	Commands []Command
	// HeartbeatStale is how long a client's heartbeat may stay unchanged.
	// Clients touch it once a second.
	HeartbeatStale time.Duration
	// KillGrace is the time between SIGTERM and SIGKILL.
	KillGrace time.Duration
	// ShutdownGrace is how long a stopping proxy waits for running commands.
	ShutdownGrace time.Duration
	// SweepAfter is how long the files of a request that is not running may
	// stay unchanged before they are removed.
	SweepAfter time.Duration
	// MaxActive limits the requests that run at once, over all commands.
	MaxActive int
	// MaxRequestBytes limits a request's arguments, counting a NUL after each.
	MaxRequestBytes int
	// Logger defaults to the system's.
	Logger *zap.Logger

	noEvents bool // for tests: behave as on a mount without events
}

// WithEnv returns c with each zero duration taken from PROXY_HEARTBEAT_STALE,
// PROXY_KILL_GRACE or PROXY_SHUTDOWN_GRACE, read by [ParseDuration]. An empty
// variable counts as unset, and an invalid one is an error.
func (c Config) WithEnv() (Config, error) {
	var errs []error
	read := func(name string, field *time.Duration) {
		if text := os.Getenv(name); text != "" {
			d, err := ParseDuration(text)
			if err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", name, err))
			}
			*field = cmp.Or(*field, d)
		}
	}
	read("PROXY_HEARTBEAT_STALE", &c.HeartbeatStale)
	read("PROXY_KILL_GRACE", &c.KillGrace)
	read("PROXY_SHUTDOWN_GRACE", &c.ShutdownGrace)
	return c, errors.Join(errs...)
}

var bareNumber = regexp.MustCompile(`^[0-9.]+$`)

// ParseDuration reads a Go duration ("1m30s") or a bare number of seconds
// ("5", "0.5") for a field of [Config]. Zero there would mean the default, so
// "0" gives one nanosecond: no wait.
func ParseDuration(text string) (time.Duration, error) {
	withUnit := text
	if bareNumber.MatchString(text) {
		withUnit += "s"
	}
	d, err := time.ParseDuration(withUnit)
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%q is not a length of time: write seconds (5, 0.5) or add a unit (500ms, 2m)", text)
	}
	return max(d, time.Nanosecond), nil
}

// StopTimeout is the longest that a proxy with this configuration takes to
// stop. Allow the system's Shutdown as much: when its context ends, the
// remaining commands get SIGKILL at once.
func (c Config) StopTimeout() time.Duration {
	// The bounds keep the sum from overflowing.
	return min(cmp.Or(c.ShutdownGrace, DefaultShutdownGrace), century) +
		min(cmp.Or(c.KillGrace, DefaultKillGrace), century) + stopMargin
}

// Validate reports what [Start] would refuse, without touching any directory.
func (c Config) Validate() error {
	_, err := c.resolve()
	return err
}

// resolve returns a checked copy with the defaults filled in.
func (c Config) resolve() (Config, error) {
	errs := []error{
		orDefault("HeartbeatStale", &c.HeartbeatStale, DefaultHeartbeatStale),
		orDefault("KillGrace", &c.KillGrace, DefaultKillGrace),
		orDefault("ShutdownGrace", &c.ShutdownGrace, DefaultShutdownGrace),
		orDefault("SweepAfter", &c.SweepAfter, DefaultSweepAfter),
		orDefault("MaxActive", &c.MaxActive, DefaultMaxActive),
		orDefault("MaxRequestBytes", &c.MaxRequestBytes, DefaultMaxRequestBytes),
	}
	if c.HeartbeatStale > 0 && c.HeartbeatStale < minHeartbeatStale {
		errs = append(errs, fmt.Errorf("HeartbeatStale (PROXY_HEARTBEAT_STALE) is below %v and would kill every request: clients beat once a second", minHeartbeatStale))
	}
	c.Commands = slices.Clone(c.Commands)
	for i := range c.Commands {
		cmd := &c.Commands[i]
		if err := cmd.resolve(); err != nil {
			errs = append(errs, fmt.Errorf("command %d: %w", i+1, err))
			continue
		}
		for _, earlier := range c.Commands[:i] {
			if earlier.Name == cmd.Name {
				errs = append(errs, fmt.Errorf("two commands are named %q: give one another Name", cmd.Name))
			} else if cmd.Dir != "" && earlier.Dir == cmd.Dir {
				errs = append(errs, fmt.Errorf("%q and %q share %s: one directory serves one command", earlier.Name, cmd.Name, cmd.Dir))
			}
		}
	}
	if err := errors.Join(errs...); err != nil {
		return c, fmt.Errorf("host proxy configuration: %w", err)
	}
	return c, nil
}

func orDefault[T int | time.Duration](name string, field *T, def T) error {
	if *field < 0 {
		return fmt.Errorf("%s is %v: make it positive, or zero for %v", name, *field, def)
	}
	*field = cmp.Or(*field, def)
	return nil
}

func (c *Command) resolve() (err error) {
	if c.Path == "" {
		return errors.New("it has no Path: name the program to run")
	}
	c.Name = cmp.Or(c.Name, filepath.Base(c.Path))
	c.Args, c.Env = slices.Clone(c.Args), slices.Clone(c.Env)
	for i, entry := range c.Env {
		if strings.Index(entry, "=") < 1 {
			return fmt.Errorf("entry %d of Env is not KEY=value", i+1)
		}
	}
	// A relative Path would otherwise be read from WorkDir.
	if strings.Contains(c.Path, "/") {
		if c.Path, err = filepath.Abs(c.Path); err != nil {
			return err
		}
	}
	if c.Dir == "" {
		return nil
	}
	if c.Dir, err = filepath.Abs(c.Dir); err != nil {
		return err
	}
	found, _ := exec.LookPath(c.Path)
	if program := cmp.Or(found, c.Path); strings.HasPrefix(program, c.Dir+"/") {
		return fmt.Errorf("%s is inside the shared directory, where any client could replace it: give the full path of a program outside", program)
	}
	return spool.CheckScriptName(c.Name)
}
