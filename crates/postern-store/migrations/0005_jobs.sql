-- Work that follows from a message or a notice, and has yet to be done.
CREATE TABLE jobs (
    id             {serial_key},
    session_id     TEXT NOT NULL,
    kind           TEXT NOT NULL,
    name           TEXT NOT NULL,
    message_id     BIGINT,
    chat_id        BIGINT,
    sealed_payload {blob},
    attempts       BIGINT NOT NULL DEFAULT 0,
    last_error     TEXT,
    created_at     BIGINT NOT NULL,
    -- When due_at was chosen. A time in the future shows that the clock has been set back since.
    scheduled_at   BIGINT NOT NULL,
    -- Null once the job has been given up on.
    due_at         BIGINT,
    UNIQUE (session_id, kind, name)
);
CREATE INDEX jobs_by_queue ON jobs (session_id, kind, id);

-- What is left of a deleted message: enough to know it when it comes again, and to find its events.
CREATE TABLE deleted_messages (
    message_id BIGINT PRIMARY KEY,
    session_id TEXT NOT NULL,
    wa_id      TEXT NOT NULL,
    account    TEXT NOT NULL,
    chat_id    BIGINT NOT NULL,
    -- 0 in a chat of two, and for the session's own account.
    author_id  BIGINT NOT NULL,
    from_me    BIGINT NOT NULL,
    sent_at    BIGINT NOT NULL,
    -- What becomes of its events: 0 they stay, 1 they lose its content, 2 they go.
    event_fate BIGINT NOT NULL,
    -- 0 until that has been done to all of them.
    is_purged  BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
){clustered};
CREATE INDEX deleted_messages_by_wa_id ON deleted_messages (wa_id);
CREATE INDEX deleted_messages_by_expiry ON deleted_messages (expires_at);
CREATE INDEX deleted_messages_unpurged ON deleted_messages (message_id) WHERE is_purged = 0;

ALTER TABLE events ADD COLUMN message_id BIGINT;
CREATE INDEX events_by_message ON events (message_id) WHERE message_id IS NOT NULL;

-- The events up to this id are from before that column, and get it in the background. One row at most.
CREATE TABLE unlinked_events (
    last_id BIGINT NOT NULL
);
INSERT INTO unlinked_events SELECT id FROM events ORDER BY id DESC LIMIT 1;

-- When a message was last stored in the chat or by the person, so that retention can remove who they were.
ALTER TABLE chats ADD COLUMN active_at BIGINT;
UPDATE chats SET active_at = 0 WHERE name IS NOT NULL OR last_message_id <> 0;

-- Whether the search index may still hold words of deleted messages.
ALTER TABLE search_progress ADD COLUMN has_deleted BIGINT NOT NULL DEFAULT 1;
