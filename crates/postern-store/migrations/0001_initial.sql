-- One text for both databases. The words in braces are filled in by src/migrations.rs.
-- Times are Unix milliseconds. Columns named sealed_* are AES-256-GCM: see src/seal.rs.

CREATE TABLE key_check (
    sealed_value {blob} NOT NULL
);

CREATE TABLE sessions (
    id           TEXT PRIMARY KEY,
    name         TEXT NOT NULL UNIQUE,
    engine       TEXT NOT NULL,
    config       TEXT NOT NULL,
    state        TEXT NOT NULL,
    sealed_proxy {blob},
    created_at   BIGINT NOT NULL,
    updated_at   BIGINT NOT NULL
);

-- Those that may still have events, kept for a webhook of all sessions.
CREATE TABLE deleted_sessions (
    id TEXT PRIMARY KEY
);

CREATE TABLE device_keys (
    session_id   TEXT NOT NULL,
    space        TEXT NOT NULL,
    name         {bytewise_text} NOT NULL,
    sealed_value {blob} NOT NULL,
    expires_at   BIGINT,
    PRIMARY KEY (session_id, space, name)
);
CREATE INDEX device_keys_by_expiry ON device_keys (expires_at) WHERE expires_at IS NOT NULL;

-- One row for each person, group or channel, also before there is a message in it.
CREATE TABLE chats (
    id              {serial_key},
    session_id      TEXT NOT NULL,
    address         TEXT NOT NULL,
    lid             TEXT,
    name            TEXT,
    unread          BIGINT NOT NULL DEFAULT 0,
    message_count   BIGINT NOT NULL DEFAULT 0,
    last_message_id BIGINT NOT NULL DEFAULT 0,
    UNIQUE (session_id, address),
    UNIQUE (session_id, lid)
);

CREATE TABLE messages (
    id         {serial_key},
    session_id TEXT NOT NULL,
    chat_id    BIGINT NOT NULL,
    author_id  BIGINT,
    wa_id      TEXT NOT NULL,
    account    TEXT NOT NULL,
    from_me    BIGINT NOT NULL,
    push_name  TEXT,
    kind       TEXT NOT NULL,
    body       TEXT NOT NULL,
    context    TEXT,
    raw        {blob},
    status     TEXT NOT NULL,
    failure    TEXT,
    sent_at    BIGINT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX messages_by_wa_id ON messages (wa_id);
CREATE INDEX messages_by_chat ON messages (chat_id, id);
CREATE INDEX messages_by_session ON messages (session_id, id);
CREATE INDEX messages_by_author ON messages (author_id) WHERE author_id IS NOT NULL;

-- The messages that are still to be sent.
CREATE TABLE outbox (
    message_id BIGINT PRIMARY KEY,
    session_id TEXT NOT NULL
){clustered};

CREATE TABLE idempotency_keys (
    session_id  TEXT NOT NULL,
    name        TEXT NOT NULL,
    fingerprint {blob} NOT NULL,
    message_id  BIGINT NOT NULL,
    expires_at  BIGINT NOT NULL,
    PRIMARY KEY (session_id, name)
){clustered};
CREATE INDEX idempotency_keys_by_expiry ON idempotency_keys (expires_at);

CREATE TABLE events (
    id         {serial_key},
    session_id TEXT NOT NULL,
    kind       TEXT NOT NULL,
    subject    TEXT NOT NULL,
    data       TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX events_by_session ON events (session_id, id);

CREATE TABLE webhooks (
    id                TEXT PRIMARY KEY,
    session_id        TEXT REFERENCES sessions (id) ON DELETE CASCADE,
    url               TEXT NOT NULL,
    options           TEXT NOT NULL,
    sealed_secrets    {blob} NOT NULL,
    last_triggered_at BIGINT,
    created_at        BIGINT NOT NULL,
    updated_at        BIGINT NOT NULL
);
CREATE INDEX webhooks_by_session ON webhooks (session_id);

CREATE TABLE deliveries (
    webhook_id      TEXT NOT NULL,
    event_id        BIGINT NOT NULL,
    lane            BIGINT NOT NULL,
    attempts        BIGINT NOT NULL DEFAULT 0,
    first_failed_at BIGINT,
    PRIMARY KEY (webhook_id, event_id)
){clustered};

CREATE TABLE delivery_failures (
    id              TEXT PRIMARY KEY,
    webhook_id      TEXT NOT NULL,
    session_id      TEXT NOT NULL,
    event_id        BIGINT NOT NULL,
    lane            BIGINT NOT NULL,
    kind            TEXT NOT NULL,
    url             TEXT NOT NULL,
    idempotency_key TEXT NOT NULL,
    delivery_id     TEXT NOT NULL,
    attempts        BIGINT NOT NULL,
    last_status     BIGINT,
    last_error      TEXT NOT NULL,
    created_at      BIGINT NOT NULL
);
CREATE INDEX delivery_failures_by_event ON delivery_failures (event_id);
