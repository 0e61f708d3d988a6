package jobs

import (
	"context"
	"database/sql"
	"fmt"
	"time"
)

// millis scans a nullable time in Unix milliseconds.
type millis time.Time

func (m *millis) Scan(value any) error {
	var n sql.NullInt64
	err := n.Scan(value)
	if n.Valid {
		*m = millis(time.UnixMilli(n.Int64))
	}
	return err
}

const selectJobs = `
	SELECT j.id, j.kind, j.state, j.attempts, coalesce(a.error, ''), j.created_at, j.run_at, j.finished_at
	FROM vigil_jobs j LEFT JOIN vigil_job_attempts a ON a.job_id = j.id AND a.number = j.attempts`

func scanJob(rows *sql.Rows) (j Job, err error) {
	err = rows.Scan(&j.ID, &j.Kind, &j.State, &j.Attempts, &j.Error, (*millis)(&j.CreatedAt), (*millis)(&j.RunAt), (*millis)(&j.FinishedAt))
	return j, err
}

func (s *store) enqueue(ctx context.Context, kind, args string) (ID, error) {
	ids, err := write(ctx, s, column[ID],
		"INSERT INTO vigil_jobs (kind, args, created_at, run_at) VALUES ($1, $2, {now}, {now}) RETURNING id", kind, args)
	if err != nil {
		return 0, err
	}
	return ids[0], nil
}

func (s *store) job(ctx context.Context, id ID) (Job, error) {
	return readOne(ctx, s, scanJob, selectJobs+" WHERE j.id = $1", id)
}

func (s *store) args(ctx context.Context, id ID) (string, error) {
	return readOne(ctx, s, column[string], "SELECT args FROM vigil_jobs WHERE id = $1", id)
}

func (s *store) result(ctx context.Context, id ID) (string, error) {
	return readOne(ctx, s, column[string], "SELECT result FROM vigil_job_attempts WHERE job_id = $1 AND state = 'succeeded'", id)
}

func (s *store) list(ctx context.Context, f Filter) ([]Job, error) {
	query, args := selectJobs+" WHERE j.id > $1", []any{f.After, f.Limit}
	if f.Kind != "" {
		args = append(args, f.Kind)
		query += fmt.Sprintf(" AND j.kind = $%d", len(args))
	}
	if f.State != "" {
		args = append(args, string(f.State))
		query += fmt.Sprintf(" AND j.state = $%d", len(args))
	}
	return read(ctx, s, scanJob, query+" ORDER BY j.id LIMIT $2", args...)
}

func (s *store) attempts(ctx context.Context, id ID) ([]Attempt, error) {
	return read(ctx, s, func(rows *sql.Rows) (a Attempt, err error) {
		err = rows.Scan(&a.Number, &a.State, &a.Node, &a.Error, (*millis)(&a.StartedAt), (*millis)(&a.Deadline),
			(*millis)(&a.LastHeartbeatAt), (*millis)(&a.HeartbeatDeadline), (*millis)(&a.EndedAt))
		return a, err
	}, `SELECT number, state, node, coalesce(error, ''), started_at, deadline, last_heartbeat_at, heartbeat_deadline, ended_at
		FROM vigil_job_attempts WHERE job_id = $1 ORDER BY number`, id)
}

// cancel returns the attempt that it ended, if there was one.
func (s *store) cancel(ctx context.Context, id ID) ([]ending, error) {
	// The job can move between queued and running under the two statements.
	for {
		ids, err := write(ctx, s, column[ID],
			"UPDATE vigil_jobs SET state = 'cancelled', finished_at = {now} WHERE id = $1 AND state = 'queued' RETURNING id", id)
		if err != nil || len(ids) > 0 {
			return nil, err
		}
		ended, err := s.end(ctx, "state = 'cancelled', retry_delay = NULL", "job_id = $1", id)
		if err != nil || len(ended) > 0 {
			return ended, err
		}
		job, err := s.job(ctx, id)
		switch {
		case err != nil || job.State == Cancelled:
			return nil, err
		case job.State != Queued && job.State != Running:
			return nil, fmt.Errorf("%w: it %s", ErrFinished, job.State)
		case !pause(ctx, time.Millisecond):
			return nil, ctx.Err()
		}
	}
}

// prune deletes in batches, so that heartbeats get their turn between them.
func (s *store) prune(ctx context.Context, age time.Duration) (int, error) {
	const batch = 500
	var total int
	var after ID
	for {
		ids, err := read(ctx, s, column[ID],
			"SELECT id FROM vigil_jobs WHERE id > $1 AND finished_at <= {now} - $2 ORDER BY id LIMIT $3", after, age.Milliseconds(), batch)
		if err != nil || len(ids) == 0 {
			return total, err
		}
		after = ids[len(ids)-1]
		began := time.Now()
		deleted, err := write(ctx, s, column[ID],
			"DELETE FROM vigil_jobs WHERE id BETWEEN $1 AND $2 AND finished_at <= {now} - $3 RETURNING id", ids[0], after, age.Milliseconds())
		total += len(deleted)
		if err != nil || len(ids) < batch {
			return total, err
		}
		if s.dialect == sqliteDialect {
			pause(ctx, time.Since(began)) // other processes poll for the lock
		}
	}
}
