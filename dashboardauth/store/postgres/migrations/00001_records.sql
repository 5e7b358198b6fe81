-- +goose Up
CREATE TABLE dashauth_records (
    key     bytea PRIMARY KEY, -- bytes, so that no collation or encoding has a say
    value   bytea NOT NULL,
    version bigint NOT NULL,
    expires bigint -- Unix milliseconds; NULL means never
);

CREATE INDEX dashauth_records_by_expiry ON dashauth_records (expires) WHERE expires IS NOT NULL;

CREATE SEQUENCE dashauth_versions;

-- One batch, in one round trip. A NULL value deletes, and a NULL condition always holds.
-- +goose StatementBegin
CREATE FUNCTION dashauth_apply(keys bytea[], vals bytea[], expiries bigint[], conditions bigint[], now_ms bigint)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    lock_id integer;
    fresh   bigint;
BEGIN
    -- A key that is absent has no row to lock. In order, so that batches cannot
    -- deadlock; and of few values, so that a large one cannot fill the lock table.
    FOR lock_id IN SELECT DISTINCT hashtext(encode(k, 'hex')) & 255 FROM unnest(keys) k ORDER BY 1 LOOP
        PERFORM pg_advisory_xact_lock(1684108136, lock_id);
    END LOOP;

    IF EXISTS (
        SELECT FROM unnest(keys, conditions) op (k, wanted)
        WHERE wanted <> coalesce((SELECT version FROM dashauth_records WHERE key = k AND (expires IS NULL OR expires > now_ms)), 0)
    ) THEN
        RETURN false;
    END IF;

    fresh := nextval('dashauth_versions');
    DELETE FROM dashauth_records WHERE key = ANY (ARRAY(SELECT k FROM unnest(keys, vals) op (k, v) WHERE v IS NULL));
    INSERT INTO dashauth_records (key, value, version, expires)
        SELECT k, v, fresh, e FROM unnest(keys, vals, expiries) op (k, v, e) WHERE v IS NOT NULL
        ON CONFLICT (key) DO UPDATE SET value = excluded.value, version = excluded.version, expires = excluded.expires;
    PERFORM pg_notify('dashauth', encode(k, 'hex')) FROM unnest(keys) k;

    -- Expired records go with the writes, so there is no background job.
    IF fresh % 64 = 0 THEN
        DELETE FROM dashauth_records WHERE key = ANY (ARRAY(
            SELECT key FROM dashauth_records WHERE expires <= now_ms LIMIT 1024 FOR UPDATE SKIP LOCKED));
    END IF;
    RETURN true;
END
$$;
-- +goose StatementEnd
