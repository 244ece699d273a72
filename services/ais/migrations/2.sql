-- What `import-actrix` has brought over. A later import compares with this to find what has
-- changed in actrix, and to tell its own rows from those that were made here.
CREATE TABLE ais_imported (
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    -- What actrix held at the last import, or a digest of that.
    record BYTEA NOT NULL,
    imported_at BIGINT NOT NULL,
    PRIMARY KEY (kind, name)
);

-- The renewal tokens that actrix issued. They outlive their actor's revocation, so that a later
-- import does not bring the actor back.
CREATE TABLE ais_imported_tokens (
    serial BIGINT NOT NULL,
    -- The plain SHA-256 digest of the token.
    digest BYTEA NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (serial, digest)
);

-- A signed actor's row is kept long after its expiry, for a reissue. This index lets the sweep
-- find the sealed ones, which have no renewal token, without going through the others.
CREATE INDEX ais_sealed_actors_by_expiry ON ais_actors (expires_at) WHERE length(token) = 0;
