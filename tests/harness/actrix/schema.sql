-- The tables of actrix 0.4.21's actrix.db that an import reads.
CREATE TABLE realm (
    id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT, status TEXT DEFAULT 'Active',
    enabled INTEGER DEFAULT 1, expires_at INTEGER, created_at INTEGER, updated_at INTEGER,
    secret_current TEXT, secret_previous_hash TEXT, secret_previous_valid_until INTEGER
);
CREATE TABLE actoracl (
    rowid INTEGER PRIMARY KEY, realm_id INTEGER, source_realm_id INTEGER, from_type TEXT,
    to_type TEXT, access INTEGER
);
CREATE TABLE pending_registration (
    serial_number INTEGER PRIMARY KEY, realm_id INTEGER, service_spec_blob BLOB, ws_address TEXT,
    created_at INTEGER
);
CREATE TABLE ais_renewal_token (
    id INTEGER PRIMARY KEY, actor_id TEXT, token_hash BLOB, expires_at INTEGER, created_at INTEGER
);
CREATE TABLE mfr (
    id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, public_key TEXT, contact TEXT,
    status TEXT, created_at INTEGER, updated_at INTEGER, verified_at INTEGER, suspended_at INTEGER,
    revoked_at INTEGER, key_expires_at INTEGER, key_id TEXT
);
CREATE TABLE mfr_key_history (
    id INTEGER PRIMARY KEY, mfr_id INTEGER, key_id TEXT, public_key TEXT, status TEXT,
    created_at INTEGER, retired_at INTEGER
);
CREATE TABLE mfr_package (
    id INTEGER PRIMARY KEY, mfr_id INTEGER, manufacturer TEXT, name TEXT, version TEXT,
    type_str TEXT, target TEXT, manifest TEXT, signature TEXT, status TEXT, published_at INTEGER,
    revoked_at INTEGER, proto_files TEXT
);
CREATE TABLE config_overrides (key_path TEXT PRIMARY KEY, value TEXT, updated_at TEXT, updated_by TEXT);
