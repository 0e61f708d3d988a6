-- Released migrations never change. Times are Unix milliseconds.
CREATE TABLE vigil_jobs (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    kind        TEXT NOT NULL,
    state       TEXT NOT NULL DEFAULT 'queued',
    attempts    INTEGER NOT NULL DEFAULT 0,
    spent       INTEGER NOT NULL DEFAULT 0,
    created_at  INTEGER NOT NULL,
    run_at      INTEGER NOT NULL,
    finished_at INTEGER,
    args        TEXT NOT NULL
);
CREATE INDEX vigil_jobs_due ON vigil_jobs (kind, run_at, id) WHERE state = 'queued';
CREATE INDEX vigil_jobs_state ON vigil_jobs (state, id);

CREATE TABLE vigil_job_attempts (
    job_id             INTEGER NOT NULL,
    number             INTEGER NOT NULL,
    state              TEXT NOT NULL DEFAULT 'running',
    node               TEXT NOT NULL,
    boot               TEXT NOT NULL,
    started_at         INTEGER NOT NULL,
    deadline           INTEGER NOT NULL,
    last_heartbeat_at  INTEGER,
    heartbeat_deadline INTEGER,
    retry_delay        INTEGER,
    ended_at           INTEGER,
    error              TEXT,
    result             TEXT,
    PRIMARY KEY (job_id, number)
);
CREATE UNIQUE INDEX vigil_job_attempts_running ON vigil_job_attempts (job_id) WHERE state = 'running';

CREATE TABLE vigil_job_nodes (
    boot    TEXT PRIMARY KEY,
    node    TEXT NOT NULL,
    seen_at INTEGER NOT NULL
);

-- A job follows its attempts, so that every change of state is one statement.
CREATE TRIGGER vigil_job_attempt_started AFTER INSERT ON vigil_job_attempts
BEGIN
    UPDATE vigil_jobs SET state = 'running', attempts = NEW.number WHERE id = NEW.job_id;
END;

CREATE TRIGGER vigil_job_attempt_ended AFTER UPDATE OF state ON vigil_job_attempts
BEGIN
    SELECT RAISE(ABORT, 'an attempt that has ended cannot change') WHERE OLD.state <> 'running';
    UPDATE vigil_jobs SET
        state = CASE
            WHEN NEW.retry_delay IS NOT NULL THEN 'queued'
            WHEN NEW.state = 'abandoned' THEN 'failed'
            ELSE NEW.state END,
        spent = spent + CASE WHEN NEW.state = 'released' THEN 0 ELSE 1 END,
        run_at = CASE WHEN NEW.retry_delay > 0 THEN NEW.ended_at + NEW.retry_delay ELSE run_at END,
        finished_at = CASE WHEN NEW.retry_delay IS NULL THEN NEW.ended_at END
    WHERE id = NEW.job_id;
END;

-- SQLite enforces foreign keys only on connections that ask for it.
CREATE TRIGGER vigil_job_deleted AFTER DELETE ON vigil_jobs
BEGIN
    DELETE FROM vigil_job_attempts WHERE job_id = OLD.id;
END;
