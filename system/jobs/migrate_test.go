package jobs

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"
)

func TestNodesMigrateTogether(t *testing.T) {
	onBoth(t, func(t *testing.T, source string) {
		var nodes errgroup.Group
		for range 8 {
			db := open(t, source)
			nodes.Go(func() error {
				s, err := openStore(t.Context(), db)
				if err == nil {
					_, err = s.enqueue(t.Context(), "k", "0")
				}
				return err
			})
		}
		check(t, nodes.Wait())
		s := newStore(t, source)
		equal(t, "migrations", count(t, s, "SELECT count(*) FROM vigil_job_schema"), schemaVersion)
		equal(t, "jobs", count(t, s, "SELECT count(*) FROM vigil_jobs"), 8)
	})
}

func TestNewerSchemaIsRefused(t *testing.T) {
	onBoth(t, func(t *testing.T, source string) {
		s := newStore(t, source)
		execute(t, s, "INSERT INTO vigil_job_schema VALUES ($1)", schemaVersion+1)
		_, err := Start(t.Context(), startSystem(t), Config{DB: s.db})
		wantError(t, err, ErrNewerSchema, fmt.Sprintf("has version %d and this release knows up to %d", schemaVersion+1, schemaVersion))
	})
}

func TestFailedMigrationLeavesNothingBehind(t *testing.T) {
	onBoth(t, func(t *testing.T, source string) {
		db := open(t, source)
		must(db.Exec("CREATE TABLE vigil_job_nodes (mine TEXT)"))(t)
		_, err := openStore(t.Context(), db)
		wantError(t, err, nil, "already exists")
		must(db.Exec("DROP TABLE vigil_job_nodes"))(t)
		newStore(t, source)
	})
}

func TestReleasedMigrationsAreUnchanged(t *testing.T) {
	for file, want := range map[string]string{
		"sqlite-1.sql":   "9b9f1281a8e64a12",
		"postgres-1.sql": "dab5ac741d619742",
	} {
		equal(t, file, fmt.Sprintf("%.8x", sha256.Sum256(must(migrations.ReadFile("schema/"+file))(t))), want)
	}
}

// The fixtures are dumps of databases with schema version 1. They must open in
// every release, so they are never made anew.
func TestVersion1Opens(t *testing.T) {
	onBoth(t, func(t *testing.T, source string) {
		fixture := "testdata/v1-sqlite.sql"
		if strings.HasPrefix(source, "postgres://") {
			fixture = "testdata/v1-postgres.sql"
		}
		must(open(t, source).Exec(string(must(os.ReadFile(fixture))(t))))(t)

		type order struct{ Item string }
		ship := Kind[order, string]{Name: "ship", Run: func(_ context.Context, o order) (string, error) { return "shipped " + o.Item, nil }}
		q, ctx := startQueue(t, source, running(ship)), patient(t)
		for id, want := range map[ID]struct{ result, story string }{
			1: {"was shipped: tea", "succeeded: succeeded"},
			2: {"", "failed: failed(out of stock)"},
			3: {"", "cancelled: cancelled"},
			4: {"shipped 茶", "succeeded: failed(try later) succeeded"},
			5: {"shipped salt", "succeeded: released abandoned(heartbeat timed out) succeeded"},
			6: {"shipped rice", "succeeded: abandoned(deadline exceeded) succeeded"},
			7: {"shipped oats", "succeeded: succeeded"},
		} {
			result, err := Wait(ctx, q, ship, id)
			equal(t, fmt.Sprintf("result of job %d (%v)", id, err), result, want.result)
			equal(t, fmt.Sprint("job ", id), history(t, q.store, id), want.story)
		}
		equal(t, "year of creation", must(q.Get(ctx, 1))(t).CreatedAt.UTC().Year(), 2020)
		equal(t, "next ID, after a pruned job", must(Enqueue(ctx, q, ship, order{}))(t), 9)
	})
}
