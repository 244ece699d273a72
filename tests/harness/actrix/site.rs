//! actrix's files, and the credentials that it issues.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use actrix_identity::{ActorId, ActorType, RealmId, turn};
use actrix_proto::{
    Message,
    actr::{
        AIdCredential, Acl, IdentityClaims, RegisterRequest, TurnCredential, acl_rule::SourceRealm,
        register_response::RegisterOk,
    },
    timestamp,
};
use actrix_time::{Clock, UnixTime};
use base64::{Engine, prelude::BASE64_STANDARD};
use diesel::{Connection, SqliteConnection, connection::SimpleConnection};
use ed25519_dalek::{Signer, SigningKey};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

const DEFAULT_HEARTBEAT: Duration = Duration::from_secs(30);
const CREDENTIAL_TTL: Duration = Duration::from_secs(3600);
const RENEWAL_TOKEN_TTL: Duration = Duration::from_secs(86_400);
/// The start of 2023, from which a serial counts its milliseconds.
const SERIAL_EPOCH: Duration = Duration::from_secs(1_672_531_200);
/// The bits of a serial that lie below its milliseconds.
const SERIAL_LOW_BITS: u32 = 13;

/// A directory as a running actrix keeps it, with most rows still in the write-ahead logs.
///
/// It starts with one signing key, and with the realm [`Self::REALM`].
pub struct ActrixSite {
    state: Mutex<State>,
    directory: TempDir,
}

struct State {
    main: SqliteConnection,
    signer: SqliteConnection,
    heartbeat: Duration,
    key_id: u32,
    key: SigningKey,
    /// Every actor that has registered, oldest first.
    registered: Vec<ActorId>,
}

/// A package's manifest, and its maker's signature of that.
pub struct SignedPackage {
    pub actor_type: String,
    pub manifest: String,
    pub signature: Vec<u8>,
}

impl SignedPackage {
    /// The platform that every package here is built for.
    pub const TARGET: &str = "wasm32-wasip2";

    /// Version `version` of the package `acme:boxed`, signed with `key`.
    pub fn new(version: &str, key: &SigningKey) -> Self {
        // The odd line ending must survive the import, because a registration is compared with it.
        let manifest = format!(
            "manufacturer = 'acme'\r\nname = 'boxed'\nversion = '{version}'\n\
             [binary]\ntarget = '{}'\n",
            Self::TARGET
        );
        Self {
            actor_type: format!("acme:boxed:{version}"),
            signature: key.sign(manifest.as_bytes()).to_bytes().into(),
            manifest,
        }
    }
}

impl ActrixSite {
    /// The first id that actrix gives a realm.
    pub const REALM: u32 = 33_554_432;
    pub const REALM_SECRET: &str = "rs_-OldRealmSecret";
    pub const TURN_SECRET: &str = "old-turn-secret";
    pub const ADMIN_PASSWORD: &str = "old:admin password";

    /// Makes the files, and keeps the databases open, as a running actrix does.
    pub fn create() -> Self {
        let directory = TempDir::new().unwrap();
        let config = format!(
            "sqlite_path = 'database'\n\
             control.admin_ui = {{ enabled = true, password = '{}' }}\n\
             bind.http = {{ ip = '127.0.0.1', port = 28080 }}\n\
             turn = {{ realm = 'site', turn_secret = '{}' }}\n",
            Self::ADMIN_PASSWORD,
            Self::TURN_SECRET
        );
        fs::write(directory.path().join("config.toml"), config).unwrap();

        let databases = directory.path().join("database");
        fs::create_dir(&databases).unwrap();
        let keys_table = "CREATE TABLE keys (key_id INTEGER PRIMARY KEY, public_key TEXT, \
                          secret_key TEXT, created_at INTEGER, expires_at INTEGER)";
        let state = State {
            main: open(&databases.join("actrix.db"), include_str!("schema.sql")),
            signer: open(&databases.join("signer_keys.db"), keys_table),
            heartbeat: DEFAULT_HEARTBEAT,
            key_id: 0,
            key: SigningKey::from_bytes(&rand::random()),
            registered: Vec::new(),
        };

        let site = Self {
            state: Mutex::new(state),
            directory,
        };
        site.rotate_key();
        site.add_realm(Self::REALM, Self::REALM_SECRET);
        site
    }

    /// The path of a file, such as `config.toml` or `database/actrix.db`.
    pub fn path(&self, relative: &str) -> PathBuf {
        self.directory.path().join(relative)
    }

    /// The words of the command that imports this site.
    pub fn import_command(&self) -> String {
        format!("import-actrix {}", self.path("config.toml").display())
    }

    /// Tells the actors that register from now on to ping at this interval.
    pub fn set_heartbeat(&self, interval: Duration) {
        self.state.lock().heartbeat = interval;
    }

    /// Sets the loopback ports that the configuration names.
    pub fn set_ports(&self, http: u16, turn: u16) {
        let file = self.path("config.toml");
        let config = fs::read_to_string(&file)
            .unwrap()
            .replace("28080", &http.to_string());
        let ice = format!("bind.ice = {{ ip = '127.0.0.1', port = {turn} }}\n");
        fs::write(file, config + &ice).unwrap();
    }

    /// Runs statements on `actrix.db`, as operators' scripts do.
    pub fn sql(&self, statements: &str) {
        self.state.lock().main.batch_execute(statements).unwrap();
    }

    /// A secret as actrix stores it.
    pub fn hash(secret: &str) -> String {
        hex::encode(Sha256::digest(secret))
    }

    /// Adds an active realm. An empty `secret` makes one that admits only packages.
    pub fn add_realm(&self, id: u32, secret: &str) {
        let hash = match secret {
            "" => String::new(),
            secret => Self::hash(secret),
        };
        self.sql(&format!(
            "INSERT INTO realm (id, name, created_at, secret_current) \
             VALUES ({id}, 'shop {id}', 1700000000, '{hash}')"
        ));
    }

    /// Makes a new signing key, which issues from now on.
    pub fn rotate_key(&self) {
        let mut state = self.state.lock();
        state.key_id += 1;
        state.key = SigningKey::from_bytes(&rand::random());

        let now = Clock::system().now();
        let insert = format!(
            "INSERT INTO keys VALUES ({}, '{}', 'encrypted', {now}, {})",
            state.key_id,
            BASE64_STANDARD.encode(state.key.verifying_key()),
            now + CREDENTIAL_TTL
        );
        state.signer.batch_execute(&insert).unwrap();
    }

    /// Adds the active manufacturer `acme`, whose key `retired` has been replaced by `current`.
    pub fn add_acme(&self, retired: &SigningKey, current: &SigningKey) {
        let retired = BASE64_STANDARD.encode(retired.verifying_key());
        let current = BASE64_STANDARD.encode(current.verifying_key());
        self.sql(&format!(
            "INSERT INTO mfr (id, name, public_key, status, key_expires_at) \
             VALUES (7, 'acme', '{current}', 'active', 4000000000);
             INSERT INTO mfr_key_history (mfr_id, public_key, status) \
             VALUES (7, '{retired}', 'retired')"
        ));
    }

    /// Adds a package of `acme`, whose `status` is `active` or `revoked`.
    pub fn add_package(&self, package: &SignedPackage, status: &str) {
        self.sql(&format!(
            "INSERT INTO mfr_package (mfr_id, type_str, target, manifest, signature, status) \
             VALUES (7, '{}', '{}', CAST(x'{}' AS TEXT), '{}', '{status}')",
            package.actor_type,
            SignedPackage::TARGET,
            hex::encode(&package.manifest),
            BASE64_STANDARD.encode(&package.signature)
        ));
    }

    /// Adds `count` actors of one type, which have random renewal tokens and share a spec.
    pub fn add_many_actors(&self, count: u32, spec: &[u8]) {
        let realm = Self::REALM;
        let expires_at = Clock::system().now() + RENEWAL_TOKEN_TTL;
        let numbers = format!(
            "WITH RECURSIVE serials(serial) AS \
             (SELECT 1 UNION ALL SELECT serial + 1 FROM serials WHERE serial < {count})"
        );
        self.sql(&format!(
            "{numbers} INSERT INTO ais_renewal_token (actor_id, token_hash, expires_at) \
             SELECT printf('%x@{realm}/acme:phone:1', serial), randomblob(32), \
             {expires_at} - serial % 80000 FROM serials;
             {numbers} INSERT INTO pending_registration (serial_number, service_spec_blob) \
             SELECT serial, x'{}' FROM serials",
            hex::encode(spec)
        ));
    }

    /// Stores a registration, whatever its secret, and answers it.
    pub fn register(&self, request: &RegisterRequest) -> RegisterOk {
        let id = ActorId {
            realm: RealmId(request.realm.realm_id),
            serial: self.next_serial(),
            actor_type: ActorType::try_from(&request.actr_type).unwrap(),
        };
        if let Some(acl) = &request.acl {
            self.replace_acl(&id, acl);
        }
        if let Some(spec) = &request.service_spec {
            self.sql(&format!(
                "INSERT INTO pending_registration VALUES ({}, {}, x'{}', NULL, 0)",
                id.serial,
                id.realm,
                hex::encode(spec.encode_to_vec())
            ));
        }

        let now = Clock::system().now();
        let token_expires_at = now + RENEWAL_TOKEN_TTL;
        let token = self.add_token(&id, token_expires_at);

        let expires_at = now + CREDENTIAL_TTL;
        let credential = self.credential(&id, expires_at);
        let username = format!("{expires_at}:{id}");
        let mut state = self.state.lock();
        state.registered.push(id.clone());
        RegisterOk {
            actr_id: (&id).into(),
            credential,
            turn_credential: TurnCredential {
                password: turn::signed_password(Self::TURN_SECRET, &username),
                username,
                expires_at: expires_at.as_secs(),
            },
            credential_expires_at: Some(timestamp(expires_at)),
            signaling_heartbeat_interval_secs: state.heartbeat.as_secs() as u32,
            signing_pubkey: state.key.verifying_key().to_bytes().into(),
            signing_key_id: state.key_id,
            renewal_token: Some(token),
            renewal_token_expires_at: Some(timestamp(token_expires_at)),
        }
    }

    /// The ids of the actors that have registered, oldest first.
    pub fn registered_ids(&self) -> Vec<String> {
        let state = self.state.lock();
        state.registered.iter().map(ActorId::to_string).collect()
    }

    /// A credential for `actor` under the current key.
    pub fn credential(&self, actor: &ActorId, expires_at: UnixTime) -> AIdCredential {
        let claims = IdentityClaims {
            realm_id: actor.realm.0,
            actor_id: actor.to_string(),
            expires_at: expires_at.as_secs(),
        };
        let claims = claims.encode_to_vec();

        let state = self.state.lock();
        AIdCredential {
            key_id: state.key_id,
            signature: state.key.sign(&claims).to_bytes().into(),
            claims,
        }
    }

    /// Gives an actor one more renewal token.
    pub fn add_token(&self, actor: &ActorId, expires_at: UnixTime) -> Vec<u8> {
        let token: [u8; 32] = rand::random();
        self.sql(&format!(
            "INSERT INTO ais_renewal_token (actor_id, token_hash, expires_at) \
             VALUES ('{actor}', x'{}', {expires_at})",
            hex::encode(Sha256::digest(token))
        ));
        token.to_vec()
    }

    /// A serial from ten seconds ago, as if actrix had been stopped since it issued that.
    fn next_serial(&self) -> u64 {
        let age = Duration::from_secs(10);
        let millis = (Clock::system().since_epoch() - SERIAL_EPOCH - age).as_millis() as u64;

        let state = self.state.lock();
        let last_serial = state.registered.last().map_or(0, |id| id.serial);
        (millis << SERIAL_LOW_BITS).max(last_serial + 1)
    }

    /// In actrix, a registration's ACL replaces the rows of its whole type.
    fn replace_acl(&self, owner: &ActorId, acl: &Acl) {
        let ActorId {
            realm, actor_type, ..
        } = owner;
        self.sql(&format!(
            "DELETE FROM actoracl WHERE realm_id = {realm} AND to_type = '{actor_type}'"
        ));

        for rule in &acl.rules {
            let caller_type = ActorType::try_from(&rule.from_type).unwrap();
            let caller_realm = match rule.source_realm {
                Some(SourceRealm::RealmId(id)) => id.to_string(),
                Some(SourceRealm::AnyRealm(_)) => "NULL".to_owned(),
                None => realm.to_string(),
            };
            self.sql(&format!(
                "INSERT INTO actoracl VALUES \
                 (NULL, {realm}, {caller_realm}, '{caller_type}', '{actor_type}', {})",
                rule.permission
            ));
        }
    }
}

fn open(file: &Path, schema: &str) -> SqliteConnection {
    let mut connection = SqliteConnection::establish(file.to_str().unwrap()).unwrap();
    let set_up = "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF";
    connection.batch_execute(set_up).unwrap();
    connection.batch_execute(schema).unwrap();
    connection
}
