package jobs

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"time"
)

// owner is the boot of a node. Attempts belong to a boot, never to a name.
type owner struct{ node, boot string }

// inTime is the fence: past either deadline an attempt can do nothing, whether
// or not a sweeper has come by.
const inTime = "deadline > {now} AND (heartbeat_deadline IS NULL OR heartbeat_deadline > {now})"

func scanAttemptID(rows *sql.Rows) (id attemptID, err error) {
	err = rows.Scan(&id.job, &id.number)
	return id, err
}

// due returns those of kinds that have a job to run, the longest waiting first.
func (s *store) due(ctx context.Context, kinds []string) ([]string, error) {
	values, args := make([]string, len(kinds)), make([]any, len(kinds))
	for i, kind := range kinds {
		values[i], args[i] = fmt.Sprintf("(CAST($%d AS TEXT))", i+1), kind
	}
	return read(ctx, s, column[string], `
		WITH kinds (name) AS (VALUES `+strings.Join(values, ", ")+`)
		SELECT name FROM (
			SELECT name, (SELECT run_at FROM vigil_jobs WHERE state = 'queued' AND kind = name ORDER BY run_at LIMIT 1) AS oldest FROM kinds
		) heads WHERE oldest <= {now} ORDER BY oldest`, args...)
}

// The row carries the delay before its retry, NULL for the last attempt, so a
// node that does not know the kind can sweep it. Arguments are fetched apart:
// a large reply to a frozen node would keep this statement from committing.
const claimJobs = `
	INSERT INTO vigil_job_attempts (job_id, number, node, boot, started_at, deadline, last_heartbeat_at, heartbeat_deadline, retry_delay)
	SELECT id, attempts + 1, $1, $2, {now}, {now} + $3,
		CASE WHEN CAST($4 AS BIGINT) > 0 THEN {now} END,
		CASE WHEN CAST($4 AS BIGINT) > 0 THEN {now} + $4 END,
		CASE WHEN spent + 1 >= $5 THEN NULL
			WHEN spent > 30 THEN CAST($7 AS BIGINT)
			WHEN CAST($6 AS BIGINT) << spent > $7 THEN $7
			ELSE $6 << spent END
	FROM vigil_jobs WHERE state = 'queued' AND kind = $8 AND run_at <= {now}
	ORDER BY run_at, id LIMIT $9 {lock}
	RETURNING job_id, number`

func (s *store) claim(ctx context.Context, by owner, kind *spec, limit int) ([]attemptID, error) {
	return write(ctx, s, scanAttemptID, claimJobs, by.node, by.boot, kind.deadline.Milliseconds(), kind.timeout.Milliseconds(),
		kind.attempts, max(1, jitter(kind.backoff).Milliseconds()), maxBackoff.Milliseconds(), kind.name, limit)
}

// held returns the attempts that are running in the name of a boot.
func (s *store) held(ctx context.Context, boot string) ([]attemptID, error) {
	return read(ctx, s, scanAttemptID, "SELECT job_id, number FROM vigil_job_attempts WHERE state = 'running' AND boot = $1", boot)
}

func (s *store) attemptState(ctx context.Context, id attemptID) (State, error) {
	return readOne(ctx, s, column[State], "SELECT state FROM vigil_job_attempts WHERE job_id = $1 AND number = $2", id.job, id.number)
}

// pulse extends the heartbeat deadline, and reports false if it is too late.
func (s *store) pulse(ctx context.Context, id attemptID, timeout time.Duration) (bool, error) {
	rows, err := write(ctx, s, column[ID], `
		UPDATE vigil_job_attempts SET last_heartbeat_at = {now}, heartbeat_deadline = {now} + $3
		WHERE job_id = $1 AND number = $2 AND state = 'running' AND `+inTime+` RETURNING job_id`, id.job, id.number, timeout.Milliseconds())
	return len(rows) > 0, err
}

// ending is an attempt that a statement has just ended.
type ending struct {
	attemptID
	kind, node, reason string
	state              State
}

func endStatement(set, where string) string {
	return "UPDATE vigil_job_attempts SET ended_at = {now}, " + set + " WHERE state = 'running' AND " + where +
		" RETURNING job_id, number, (SELECT kind FROM vigil_jobs WHERE id = job_id), node, coalesce(error, ''), state"
}

// end is the only way out of the running state. A trigger then moves the job:
// with a NULL retry_delay it is finished, with zero it gets its old place in
// the queue, and otherwise it waits that long.
func (s *store) end(ctx context.Context, set, where string, args ...any) ([]ending, error) {
	return write(ctx, s, func(rows *sql.Rows) (e ending, err error) {
		err = rows.Scan(&e.job, &e.number, &e.kind, &e.node, &e.reason, &e.state)
		return e, err
	}, endStatement(set, where), args...)
}

// outcome is what a worker has to say about its attempt.
type outcome struct {
	state     State
	text      string // the result of a success, otherwise the error
	permanent bool
}

const setReleased = "state = 'released', retry_delay = 0"

// finish records an outcome. It ends nothing if the attempt is out of time or
// has already ended.
func (s *store) finish(ctx context.Context, id attemptID, o outcome) ([]ending, error) {
	const where = "job_id = $1 AND number = $2 AND " + inTime
	set := "state = $3, error = $4"
	switch {
	case o.state == Released:
		return s.end(ctx, setReleased, where, id.job, id.number)
	case o.state == Succeeded:
		set = "state = $3, result = $4, retry_delay = NULL"
	case o.permanent:
		set += ", retry_delay = NULL"
	}
	return s.end(ctx, set, where, id.job, id.number, string(o.state), o.text)
}

func (s *store) releaseAll(ctx context.Context, boot string) ([]ending, error) {
	return s.end(ctx, setReleased, "boot = $1 AND "+inTime, boot)
}

// unlocked narrows a condition to rows that nobody else is changing, so that
// nodes which sweep together neither wait for each other nor deadlock.
func unlocked(where string) string {
	return "job_id IN (SELECT job_id FROM vigil_job_attempts a WHERE state = 'running' AND " + where + " {lock})"
}

const (
	expired    = "(deadline <= {now} OR heartbeat_deadline <= {now})"
	anyExpired = "SELECT count(*) FROM vigil_job_attempts WHERE state = 'running' AND " + expired
	setExpired = `state = 'abandoned',
		error = CASE WHEN heartbeat_deadline < deadline THEN 'heartbeat timed out' ELSE 'deadline exceeded' END`
)

// sweep abandons the attempts that are past either deadline.
func (s *store) sweep(ctx context.Context) ([]ending, error) {
	// Looking first keeps an idle node off SQLite's write lock.
	if n, err := readOne(ctx, s, column[int], anyExpired); err != nil || n == 0 {
		return nil, err
	}
	return s.end(ctx, setExpired, unlocked(expired))
}
