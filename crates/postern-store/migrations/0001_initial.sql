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
    saved_name      TEXT,
    archived        BIGINT NOT NULL DEFAULT 0,
    pinned          BIGINT NOT NULL DEFAULT 0,
    muted_until     BIGINT,
    timer           BIGINT,
    unread          BIGINT NOT NULL DEFAULT 0,
    message_count   BIGINT NOT NULL DEFAULT 0,
    last_message_id BIGINT NOT NULL DEFAULT 0,
    UNIQUE (session_id, address),
    UNIQUE (session_id, lid)
);

CREATE TABLE chat_labels (
    chat_id    BIGINT NOT NULL,
    label      TEXT NOT NULL,
    session_id TEXT NOT NULL,
    PRIMARY KEY (chat_id, label)
){clustered};

-- History has negative ids that follow from its times, so that the order of ids is the order of a chat.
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
    payload    TEXT,
    blob_key   TEXT,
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
CREATE INDEX messages_by_blob ON messages (blob_key) WHERE blob_key IS NOT NULL;

-- The words of the messages up to the id in search_progress. A search first indexes the rest.
{message_words};
CREATE TABLE search_progress (
    message_id BIGINT NOT NULL
);
INSERT INTO search_progress VALUES (-9223372036854775807);

CREATE TABLE reactions (
    message_id BIGINT NOT NULL,
    -- A row of chats, or 0 for the session's own account.
    sender_id  BIGINT NOT NULL,
    emoji      TEXT NOT NULL,
    reacted_at BIGINT NOT NULL,
    PRIMARY KEY (message_id, sender_id)
){clustered};

-- What has fired an event without leaving a message, so that a repeat of it fires none.
CREATE TABLE seen (
    session_id TEXT NOT NULL,
    name       TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (session_id, name)
){clustered};
CREATE INDEX seen_by_expiry ON seen (expires_at);

-- Blobs that are removed after due_at, unless a message or a batch item names them then.
CREATE TABLE doubtful_blobs (
    blob_key TEXT PRIMARY KEY,
    due_at   BIGINT NOT NULL
){clustered};

-- Labels, templates and automation rules, as JSON.
CREATE TABLE documents (
    position   {serial_key},
    session_id TEXT NOT NULL,
    shelf      TEXT NOT NULL,
    id         TEXT NOT NULL,
    content    TEXT NOT NULL,
    UNIQUE (session_id, shelf, id)
);

CREATE TABLE batches (
    id           {serial_key},
    session_id   TEXT NOT NULL,
    name         TEXT NOT NULL,
    fingerprint  {blob} NOT NULL,
    pace         TEXT NOT NULL,
    status       TEXT NOT NULL,
    total        BIGINT NOT NULL,
    sent         BIGINT NOT NULL DEFAULT 0,
    failed       BIGINT NOT NULL DEFAULT 0,
    due_at       BIGINT NOT NULL,
    started_at   BIGINT,
    completed_at BIGINT,
    UNIQUE (session_id, name)
);
CREATE INDEX batches_unfinished ON batches (due_at) WHERE completed_at IS NULL;

-- An item has a draft while it is pending, and a result after.
CREATE TABLE batch_items (
    batch_id  BIGINT NOT NULL,
    position  BIGINT NOT NULL,
    recipient TEXT NOT NULL,
    draft     TEXT,
    blob_key  TEXT,
    result    TEXT,
    PRIMARY KEY (batch_id, position)
);
CREATE INDEX batch_items_pending ON batch_items (batch_id, position) WHERE draft IS NOT NULL;
CREATE INDEX batch_items_by_blob ON batch_items (blob_key) WHERE blob_key IS NOT NULL;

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
