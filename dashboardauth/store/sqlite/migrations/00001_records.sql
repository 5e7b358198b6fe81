-- +goose Up
CREATE TABLE records (
    key     TEXT PRIMARY KEY,
    value   BLOB NOT NULL,
    version INTEGER NOT NULL,
    expires INTEGER -- Unix milliseconds; NULL means never
) WITHOUT ROWID;

CREATE INDEX records_by_expiry ON records (expires) WHERE expires IS NOT NULL;

-- The change feed. AUTOINCREMENT never reuses a number, so seq also serves as
-- the version of the record that was written.
CREATE TABLE changes (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    key TEXT NOT NULL
);
