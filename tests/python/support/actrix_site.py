"""Makes a small directory in the layout of actrix 0.4.21, for the import to read."""

import hashlib
import sqlite3
import time
from pathlib import Path

# This is the first id that actrix gives a realm.
REALM_ID = 33554432
REALM_SECRET = "rs_OldRealmSecret"
TURN_SECRET = "old-turn-secret"
ADMIN_PASSWORD = "old admin password"
ACTOR_ID = f"1a2b@{REALM_ID}/acme:phone:1"

# This is the public key of the first test vector in RFC 8032.
PUBLIC_KEY = "11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo="

# The path is that of actrix's own host, so it is wrong wherever the volume is mounted.
CONFIG = f"""
sqlite_path = "/var/lib/actrix/database"
turn.turn_secret = "{TURN_SECRET}"
control.admin_ui = {{ enabled = true, password = "{ADMIN_PASSWORD}" }}
"""

MAIN_TABLES = """
    CREATE TABLE realm (
        id INTEGER PRIMARY KEY, name TEXT, status TEXT, enabled INTEGER,
        secret_current TEXT
    );
    CREATE TABLE ais_renewal_token (actor_id TEXT, token_hash BLOB, expires_at INTEGER);
"""
SIGNER_TABLES = """
    CREATE TABLE keys (
        key_id INTEGER PRIMARY KEY, public_key TEXT, created_at INTEGER,
        expires_at INTEGER
    );
"""


class ActrixSite:
    """The files of an actrix that is running, with one realm, one actor and key 1."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        databases = directory / "database"
        databases.mkdir(parents=True)
        (directory / "config.toml").write_text(CONFIG)

        self._main = open_database(databases / "actrix.db", MAIN_TABLES)
        self._signer = open_database(databases / "signer_keys.db", SIGNER_TABLES)

        now = int(time.time())
        key = (PUBLIC_KEY, now, now + 3600)
        self._signer.execute("INSERT INTO keys VALUES (1, ?, ?, ?)", key)

        self.add_realm(REALM_ID, "old-shop")
        token = (ACTOR_ID, hashlib.sha256(bytes(32)).digest(), now + 86400)
        self._main.execute("INSERT INTO ais_renewal_token VALUES (?, ?, ?)", token)

    def add_realm(self, realm_id: int, name: str) -> None:
        """Add an active realm, whose secret is `REALM_SECRET`."""
        digest = hashlib.sha256(REALM_SECRET.encode()).hexdigest()
        realm = (realm_id, name, digest)
        self._main.execute("INSERT INTO realm VALUES (?, ?, 'Active', 1, ?)", realm)

    def stop(self) -> None:
        """Close the databases, which removes their write-ahead logs."""
        self._main.close()
        self._signer.close()


def open_database(file: Path, tables: str) -> sqlite3.Connection:
    """Make a database in WAL mode, in which each statement commits by itself."""
    connection = sqlite3.connect(file, isolation_level=None)
    connection.executescript(f"PRAGMA journal_mode = WAL; {tables}")
    return connection
