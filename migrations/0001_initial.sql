-- `seq` orders a table and is its paging cursor. Times are RFC 3339, in UTC.
-- Large values have tables of their own, so that listing and updating never move them.

CREATE TABLE datasets (
    seq        INTEGER PRIMARY KEY AUTOINCREMENT,
    id         TEXT NOT NULL UNIQUE,
    rows       INTEGER NOT NULL,
    columns    INTEGER NOT NULL,
    names      TEXT NOT NULL, -- JSON
    mean       TEXT NOT NULL, -- JSON
    notes      TEXT NOT NULL, -- JSON
    created_at TEXT NOT NULL
) STRICT;

CREATE TABLE dataset_points (
    dataset_id TEXT PRIMARY KEY REFERENCES datasets (id) ON DELETE CASCADE,
    points     BLOB NOT NULL -- little-endian f64, row after row
) STRICT;

CREATE TABLE policies (
    seq        INTEGER PRIMARY KEY AUTOINCREMENT,
    id         TEXT NOT NULL UNIQUE,
    name       TEXT,
    job_id     TEXT,
    solver     TEXT NOT NULL,
    horizon    INTEGER NOT NULL,
    states     INTEGER NOT NULL,
    controls   INTEGER NOT NULL,
    size_bytes INTEGER NOT NULL,
    report     TEXT NOT NULL, -- JSON
    created_at TEXT NOT NULL
) STRICT;

CREATE TABLE policy_files (
    policy_id TEXT PRIMARY KEY REFERENCES policies (id) ON DELETE CASCADE,
    file      BLOB NOT NULL
) STRICT;

CREATE TABLE jobs (
    seq         INTEGER PRIMARY KEY AUTOINCREMENT,
    id          TEXT NOT NULL UNIQUE,
    name        TEXT,
    solver      TEXT NOT NULL,
    status      TEXT NOT NULL CHECK (status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')),
    attempts    INTEGER NOT NULL DEFAULT 0,
    failures    INTEGER NOT NULL DEFAULT 0, -- workers lost since the last checkpoint
    lease       TEXT UNIQUE, -- the hash of the current attempt's credential, which every write of a worker must match
    notice      TEXT,
    error       TEXT, -- JSON
    policy_id   TEXT,
    created_at  TEXT NOT NULL,
    started_at  TEXT,
    finished_at TEXT
) STRICT;
CREATE INDEX jobs_by_status ON jobs (status, seq);

CREATE TABLE job_specs (
    job_id TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
    spec   TEXT NOT NULL -- JSON
) STRICT;

-- What an unfinished job reads. These references refuse its deletion.
CREATE TABLE job_needs (
    job_id     TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    dataset_id TEXT REFERENCES datasets (id),
    policy_id  TEXT REFERENCES policies (id)
) STRICT;
CREATE INDEX job_needs_by_job ON job_needs (job_id);

CREATE TABLE metrics (
    job_id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    seq    INTEGER NOT NULL, -- from 1
    metric TEXT NOT NULL, -- JSON
    PRIMARY KEY (job_id, seq)
) STRICT, WITHOUT ROWID;

CREATE TABLE checkpoints (
    job_id  TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE,
    metrics INTEGER NOT NULL, -- the curve's length at this state
    threads INTEGER NOT NULL, -- resuming is exact only with as many
    state   BLOB NOT NULL
) STRICT;

CREATE TRIGGER job_ended AFTER UPDATE OF finished_at ON jobs BEGIN
    DELETE FROM job_needs WHERE job_id = new.id;
    DELETE FROM checkpoints WHERE job_id = new.id;
END;

CREATE TABLE deployments (
    seq        INTEGER PRIMARY KEY AUTOINCREMENT,
    name       TEXT NOT NULL UNIQUE,
    policy_id  TEXT NOT NULL REFERENCES policies (id),
    revision   INTEGER NOT NULL,
    updated_at TEXT NOT NULL
) STRICT;

CREATE TABLE revisions (
    name          TEXT NOT NULL REFERENCES deployments (name) ON DELETE CASCADE,
    revision      INTEGER NOT NULL,
    policy_id     TEXT NOT NULL, -- may have been deleted since
    restored_from INTEGER,
    previous      INTEGER, -- where a rollback from here leads
    created_at    TEXT NOT NULL,
    PRIMARY KEY (name, revision)
) STRICT, WITHOUT ROWID;

-- A key lives as long as what it created.
CREATE TABLE idempotency_keys (
    key         TEXT PRIMARY KEY,
    digest      TEXT NOT NULL,
    resource_id TEXT NOT NULL UNIQUE
) STRICT;
CREATE TRIGGER job_deleted AFTER DELETE ON jobs BEGIN
    DELETE FROM idempotency_keys WHERE resource_id = old.id;
END;
CREATE TRIGGER dataset_deleted AFTER DELETE ON datasets BEGIN
    DELETE FROM idempotency_keys WHERE resource_id = old.id;
END;
CREATE TRIGGER policy_deleted AFTER DELETE ON policies BEGIN
    DELETE FROM idempotency_keys WHERE resource_id = old.id;
END;

CREATE TABLE tokens (
    seq        INTEGER PRIMARY KEY AUTOINCREMENT,
    id         TEXT NOT NULL UNIQUE,
    name       TEXT NOT NULL,
    scope      TEXT NOT NULL,
    hash       TEXT NOT NULL UNIQUE, -- SHA-256
    created_at TEXT NOT NULL,
    revoked_at TEXT
) STRICT;
