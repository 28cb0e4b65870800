-- Plugins' packages, settings, storage and queues. The host's own records have an empty owner.
CREATE TABLE plugin_records (
    owner        TEXT NOT NULL,
    space        TEXT NOT NULL,
    name         {bytewise_text} NOT NULL,
    expires_at   BIGINT,
    sealed_value {blob} NOT NULL,
    PRIMARY KEY (owner, space, name)
);
CREATE INDEX plugin_records_by_expiry ON plugin_records (expires_at) WHERE expires_at IS NOT NULL;

-- What hooks have made of the event for webhooks. It is sealed when the data is.
ALTER TABLE events ADD COLUMN amendment TEXT;
