package jobs

import (
	"cmp"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"
)

const (
	maxKinds       = 1000
	maxConcurrency = 10_000
)

// Config configures a node's Queue.
type Config struct {
	// DB is a SQLite (modernc.org/sqlite) or PostgreSQL (pgx) database. It stays
	// the caller's, to close after the system has shut down. Heartbeats need a
	// connection from its pool, so never let other work use the pool up.
	DB *sql.DB
	// Kinds are the kinds this node runs. With none it only enqueues and sweeps.
	Kinds []Runner
	// Concurrency is how many jobs this node runs at once. Default 10.
	Concurrency int
	// ShutdownGrace is how long a stopping node waits for its cancelled jobs to
	// return before it hands them back regardless. Default 2 s.
	ShutdownGrace time.Duration
	// Logger defaults to the system's.
	Logger *zap.Logger
}

// settings is a checked Config.
type settings struct {
	kinds       map[string]*spec
	names       []string
	concurrency int
	grace       time.Duration
}

func (c Config) settings() (settings, error) {
	s := settings{kinds: map[string]*spec{}, concurrency: cmp.Or(c.Concurrency, 10), grace: cmp.Or(c.ShutdownGrace, 2*time.Second)}
	switch {
	case c.DB == nil:
		return s, errors.New("Config.DB is nil: pass a PostgreSQL database, or one from sqlite.Open")
	case s.concurrency < 1 || s.concurrency > maxConcurrency:
		return s, fmt.Errorf("Config.Concurrency is %d: use 1 to %d, or zero for the default", s.concurrency, maxConcurrency)
	case s.grace < 0:
		return s, fmt.Errorf("Config.ShutdownGrace is %v: use a positive time, or zero for the default", s.grace)
	case len(c.Kinds) > maxKinds:
		return s, fmt.Errorf("Config.Kinds has %d kinds, above the limit of %d", len(c.Kinds), maxKinds)
	}
	for i, runner := range c.Kinds {
		if runner == nil {
			return s, fmt.Errorf("Config.Kinds[%d] is nil", i)
		}
		kind, err := runner.spec()
		switch {
		case err != nil:
			return s, err
		case kind.run == nil:
			return s, fmt.Errorf("kind %q has no Run function: set one, or leave the kind out of Config.Kinds to only enqueue it", kind.name)
		case s.kinds[kind.name] != nil:
			return s, fmt.Errorf("kind %q is in Config.Kinds twice: give each kind its own name", kind.name)
		}
		s.kinds[kind.name] = kind
		s.names = append(s.names, kind.name)
		if kind.timeout > 0 {
			// Heartbeats stop with the workers, and half a timeout may be gone by then.
			s.grace = min(s.grace, kind.timeout/4)
		}
	}
	return s, nil
}
