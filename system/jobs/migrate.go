package jobs

import (
	"context"
	"embed"
	"fmt"
)

// schemaVersion is the last migration in schema/. A released migration is
// never edited: a change is a new pair of files and a new fixture in testdata/.
const schemaVersion = 1

//go:embed schema/*.sql
var migrations embed.FS

// migrate brings the schema up to target. It writes nothing to a database that
// is already there, so a role without the right to create tables can run jobs.
func (s *store) migrate(ctx context.Context, target int) error {
	for {
		found, err := s.version(ctx)
		switch {
		case err != nil:
			return fmt.Errorf("read the schema version: %w", err)
		case found == target:
			return nil
		case found > target:
			return fmt.Errorf("%w: it has version %d and this release knows up to %d: upgrade Vigil on this node", ErrNewerSchema, found, target)
		}
		if err := s.apply(ctx, found+1); err != nil {
			// Losing the race to another node is no failure.
			if now, _ := s.version(ctx); now <= found {
				return fmt.Errorf("migrate the schema to version %d: %w", found+1, err)
			}
		}
	}
}

func (s *store) version(ctx context.Context) (int, error) {
	if exists, err := readOne(ctx, s, column[bool], s.dialect.hasSchema); err != nil || !exists {
		return 0, err
	}
	return readOne(ctx, s, column[int], "SELECT coalesce(max(version), 0) FROM vigil_job_schema")
}

// apply runs one migration, wholly or not at all. The version's primary key
// lets only one node do so.
func (s *store) apply(ctx context.Context, version int) error {
	body, err := migrations.ReadFile(fmt.Sprintf("schema/%s-%d.sql", s.dialect.name, version))
	if err != nil {
		return err
	}
	script := fmt.Sprintf(`CREATE TABLE IF NOT EXISTS vigil_job_schema (version INTEGER PRIMARY KEY);
		INSERT INTO vigil_job_schema VALUES (%d);
		%s`, version, body)
	if s.dialect == postgresDialect {
		// One message is one transaction, which the server finishes without us.
		// The lock's key spells "vigiljob".
		_, err := s.db.ExecContext(ctx, "SELECT pg_advisory_xact_lock(8532464671518256994);"+script)
		return err
	}
	return whileBusy(ctx, func() error {
		tx, err := s.db.BeginTx(ctx, nil)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }()
		if _, err := tx.ExecContext(ctx, script); err != nil {
			return err
		}
		return tx.Commit()
	})
}
