package jobs

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
)

// dialect is all that differs between the databases, the schema apart.
type dialect struct {
	name string
	// words fills in {now}, the database's clock in Unix milliseconds, and
	// {lock}, which takes the selected rows and passes over those in use.
	words     *strings.Replacer
	hasSchema string
}

var (
	sqliteDialect = &dialect{
		name:      "sqlite",
		words:     strings.NewReplacer("{now}", "CAST(round(unixepoch('subsec') * 1000) AS INTEGER)", "{lock}", ""),
		hasSchema: "SELECT count(*) > 0 FROM sqlite_master WHERE name = 'vigil_job_schema'",
	}
	postgresDialect = &dialect{
		name:      "postgres",
		words:     strings.NewReplacer("{now}", "CAST(extract(epoch FROM now()) * 1000 AS BIGINT)", "{lock}", "FOR UPDATE SKIP LOCKED"),
		hasSchema: "SELECT to_regclass('vigil_job_schema') IS NOT NULL",
	}
)

// store runs the package's SQL. Every change is a single statement: a node
// that froze inside a transaction would keep the locks that its peers need in
// order to take its jobs over.
type store struct {
	db      *sql.DB
	dialect *dialect
	// writer queues this process's writes to SQLite, whose own lock is polled
	// and so can starve a waiter. It is nil for PostgreSQL.
	writer chan struct{}
}

func openStore(ctx context.Context, db *sql.DB) (*store, error) {
	if err := whileBusy(ctx, func() error { return db.PingContext(ctx) }); err != nil {
		return nil, fmt.Errorf("reach the database: %w", err)
	}
	s := &store{db: db, dialect: postgresDialect}
	// Asking the server also works through drivers wrapped for tracing.
	version, versionErr := readOne(ctx, s, column[string], "SELECT version()")
	if !strings.HasPrefix(version, "PostgreSQL") {
		s.dialect, s.writer = sqliteDialect, make(chan struct{}, 1)
		file, err := readOne(ctx, s, column[string], "SELECT file FROM pragma_database_list WHERE name = 'main'")
		if err != nil {
			return nil, fmt.Errorf("the database answers neither as PostgreSQL nor as SQLite: %w", errors.Join(versionErr, err))
		}
		if file == "" {
			return nil, errors.New("an in-memory SQLite database loses its jobs with its connection: use a file")
		}
	}
	if err := s.migrate(ctx, schemaVersion); err != nil {
		return nil, err
	}
	return s, nil
}

type scanner[T any] func(*sql.Rows) (T, error)

func column[T any](rows *sql.Rows) (value T, err error) {
	err = rows.Scan(&value)
	return value, err
}

// read returns all rows of a query.
func read[T any](ctx context.Context, s *store, scan scanner[T], query string, args ...any) ([]T, error) {
	query = s.dialect.words.Replace(query)
	var all []T
	err := whileBusy(ctx, func() error {
		all = nil
		rows, err := s.db.QueryContext(ctx, query, args...)
		if err != nil {
			return err
		}
		defer rows.Close()
		for rows.Next() {
			value, err := scan(rows)
			if err != nil {
				return err
			}
			all = append(all, value)
		}
		return rows.Err()
	})
	if err != nil {
		return nil, err
	}
	return all, nil
}

// readOne returns the first row of a query, or ErrNotFound.
func readOne[T any](ctx context.Context, s *store, scan scanner[T], query string, args ...any) (first T, err error) {
	all, err := read(ctx, s, scan, query, args...)
	if err != nil {
		return first, err
	}
	if len(all) == 0 {
		return first, ErrNotFound
	}
	return all[0], nil
}

// write is read for a statement that changes rows. After an error the change
// may still have been made.
func write[T any](ctx context.Context, s *store, scan scanner[T], query string, args ...any) ([]T, error) {
	if s.writer != nil {
		select {
		case s.writer <- struct{}{}:
			defer func() { <-s.writer }()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return read(ctx, s, scan, query, args...)
}

// whileBusy repeats what SQLite refused for a lock, so that a database opened
// without a busy timeout works too.
func whileBusy(ctx context.Context, try func() error) error {
	const sqliteBusy = 5
	for {
		err := try()
		var coded interface{ Code() int }
		if !errors.As(err, &coded) || coded.Code()&0xff != sqliteBusy {
			return err
		}
		if !pause(ctx, time.Millisecond+rand.N(10*time.Millisecond)) {
			return fmt.Errorf("%w: %w", ctx.Err(), err)
		}
	}
}

// pause waits for d, and reports false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
