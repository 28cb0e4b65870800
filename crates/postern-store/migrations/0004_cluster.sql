-- These hold only what a running cluster knows of itself, and are left out of backups.

-- A node's leases last for as long as its row. Its times are by the database's clock.
CREATE TABLE nodes (
    id         TEXT PRIMARY KEY,
    process    TEXT NOT NULL,
    url        TEXT NOT NULL,
    version    TEXT NOT NULL,
    is_leaving BIGINT NOT NULL,
    joined_at  BIGINT NOT NULL,
    seen_at    BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);

-- One for each session, and one named "lead". The token rises with each new holder.
CREATE TABLE leases (
    duty    TEXT PRIMARY KEY,
    node_id TEXT REFERENCES nodes (id) ON DELETE SET NULL,
    token   BIGINT NOT NULL
);
CREATE INDEX leases_by_node ON leases (node_id, duty);

-- What has changed that nodes hold in memory. Ids rise in the order of commits.
CREATE TABLE notices (
    id         {serial_key},
    topic      TEXT NOT NULL,
    name       TEXT NOT NULL,
    created_at BIGINT NOT NULL
);

-- The events whose plugin hooks have yet to run, for whichever node has their session.
CREATE TABLE due_hooks (
    event_id   BIGINT PRIMARY KEY,
    session_id TEXT NOT NULL
);
