-- Keys, users and logins, as JSON. Keys and tokens are in it only as digests, and passwords as Argon2 hashes.
CREATE TABLE credentials (
    kind           TEXT NOT NULL,
    id             TEXT NOT NULL,
    sealed_content {blob} NOT NULL,
    PRIMARY KEY (kind, id)
);

CREATE TABLE audit (
    id         {serial_key},
    action     TEXT NOT NULL,
    severity   TEXT NOT NULL,
    actor_id   TEXT,
    session_id TEXT,
    details    TEXT NOT NULL,
    created_at BIGINT NOT NULL
);

-- With SEAL_MESSAGES it takes the place of body, context, payload and raw.
ALTER TABLE messages ADD COLUMN sealed_content {blob};

-- Tells an index of plain words from one of keyed digests, and one key from another.
ALTER TABLE search_progress ADD COLUMN form TEXT NOT NULL DEFAULT 'form';

-- How far retention has cut into the event log, so that a reader from before that can be told. One row at most.
CREATE TABLE expired_events (
    last_id BIGINT NOT NULL
);
