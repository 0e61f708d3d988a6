package jobs

import (
	"context"
	"database/sql"
	"time"
)

func (s *store) now(ctx context.Context) (time.Time, error) {
	now, err := readOne(ctx, s, column[int64], "SELECT {now}")
	return time.UnixMilli(now), err
}

// checkIn notes that a boot reaches the database, and returns the time noted.
// While no attempt runs anywhere it writes nothing and returns the zero time.
func (s *store) checkIn(ctx context.Context, self owner) (time.Time, error) {
	seen, err := write(ctx, s, column[int64], `
		INSERT INTO vigil_job_nodes (boot, node, seen_at)
		SELECT $1, $2, {now} WHERE (SELECT min(job_id) FROM vigil_job_attempts WHERE state = 'running') IS NOT NULL
		ON CONFLICT (boot) DO UPDATE SET seen_at = excluded.seen_at RETURNING seen_at`, self.boot, self.node)
	if len(seen) == 0 {
		return time.Time{}, err
	}
	return time.UnixMilli(seen[0]), nil
}

// silentSince matches the attempts whose boot has given no sign since $1. A
// claim is a sign, and attempts without heartbeats are left to their deadline.
const silentSince = `last_heartbeat_at < $1
	AND NOT EXISTS (SELECT 1 FROM vigil_job_nodes n WHERE n.boot = a.boot AND n.seen_at >= $1)`

// silent returns the boots that hold attempts and gave no sign since cutoff.
func (s *store) silent(ctx context.Context, cutoff time.Time) ([]silentBoot, error) {
	return read(ctx, s, func(rows *sql.Rows) (b silentBoot, err error) {
		err = rows.Scan(&b.node, &b.boot, (*millis)(&b.lastSeen))
		return b, err
	}, `SELECT node, boot, coalesce((SELECT seen_at FROM vigil_job_nodes n WHERE n.boot = a.boot), max(started_at))
		FROM vigil_job_attempts a WHERE state = 'running' AND `+silentSince+` GROUP BY node, boot`, cutoff.UnixMilli())
}

// abandonBoot abandons a boot's attempts unless it has checked in after all.
// Their retries, if any are left, skip the backoff.
func (s *store) abandonBoot(ctx context.Context, boot string, cutoff time.Time) ([]ending, error) {
	return s.end(ctx, "state = 'abandoned', error = 'node failed', retry_delay = CASE WHEN retry_delay IS NOT NULL THEN 0 END",
		unlocked(silentSince+" AND boot = $2"), cutoff.UnixMilli(), boot)
}

// forgetBoots deletes check-ins too old to matter. A boot that still lives
// writes its row again.
func (s *store) forgetBoots(ctx context.Context) error {
	_, err := write(ctx, s, column[string], `
		DELETE FROM vigil_job_nodes WHERE boot IN (SELECT boot FROM vigil_job_nodes WHERE seen_at < {now} - $1 {lock})
		RETURNING boot`, (24 * time.Hour).Milliseconds())
	return err
}
