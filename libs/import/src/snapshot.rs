//! Everything that the mesh takes from one actrix server, read in one go.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    time::Duration,
};

use actrix_host::FileError;
use actrix_identity::RealmId;
use actrix_time::UnixTime;

use crate::{
    Actor, Manufacturer, Package, Realm, Report, SigningKeys, actors,
    config::{self, Config},
    database::Database,
    keys, manufacturers,
    realms::{self, RealmRow},
    settings,
};

/// The file that holds all of actrix's tables, except those of its keys.
const MAIN_FILE: &str = "actrix.db";
/// actrix's default for the directory of its files.
const DEFAULT_DIRECTORY: &str = "database";

/// Where an actrix server's files are.
pub struct Source<'a> {
    pub config_file: &'a Path,
    /// The directory of its databases. With `None`, the configuration says where that is.
    pub database_dir: Option<&'a Path>,
}

/// What an actrix server held at one moment. It includes secrets, so it has no `Debug`.
pub struct Snapshot {
    pub taken_at: UnixTime,
    pub realms: BTreeMap<RealmId, Realm>,
    pub manufacturers: Vec<Manufacturer>,
    pub packages: Vec<Package>,
    pub actors: Vec<Actor>,
    pub signing_keys: SigningKeys,
    /// How long the credentials that actrix issues last.
    pub credential_ttl: Duration,
    /// The secret from which the passwords of actrix's TURN logins are derived.
    pub turn_secret: Option<String>,
    /// The password of actrix's admin API, unless that is switched off.
    pub admin_password: Option<String>,
    /// The text of a settings file that makes the mesh behave as actrix is configured to.
    pub settings_file: String,
}

impl Snapshot {
    /// Reads the server's files, and adds to `report` what cannot be used. This blocks the thread.
    ///
    /// An actor is included if it can still renew or reissue, or may hold a valid credential.
    /// `reissue_window` is how long after its expiry the mesh takes a token for a reissue.
    pub fn read(
        source: &Source<'_>,
        now: UnixTime,
        reissue_window: Duration,
        report: &mut Report,
    ) -> Result<Self, FileError> {
        let mut config = Config::read(source.config_file)?;
        let directory = find_directory(source, &config)?;

        let mut database = Database::open(&directory.join(MAIN_FILE))?;
        if !database.has::<RealmRow>()? {
            let problem = "it has no table of realms; if this is a copy, copy the -wal file too";
            return Err(database.error(problem));
        }
        config.apply_overrides(&mut database, report)?;

        let credential_ttl = config.credential_ttl();
        let oldest_useful_token = now - reissue_window.max(credential_ttl);
        let admin_password = if config.is_off(config::ADMIN_ENABLED) {
            None
        } else {
            config.text(config::ADMIN_PASSWORD)
        };

        Ok(Self {
            taken_at: now,
            realms: realms::read(&mut database, report)?,
            manufacturers: manufacturers::read(&mut database, report)?,
            packages: manufacturers::read_packages(&mut database, report)?,
            actors: actors::read(&mut database, oldest_useful_token, report)?,
            // The keys are read after the actors, so that they include the key of each.
            signing_keys: keys::read(&directory, &config, now, report)?,
            credential_ttl,
            turn_secret: config.text(config::TURN_SECRET).map(String::from),
            admin_password: admin_password.map(String::from),
            settings_file: settings::translate(&config, report),
        })
    }
}

/// The directory of actrix's databases.
///
/// actrix resolves a relative `sqlite_path` from its working directory, which is not known here.
/// So it is tried beside the configuration file, and then from this process's own directory.
fn find_directory(source: &Source<'_>, config: &Config) -> Result<PathBuf, FileError> {
    if let Some(directory) = source.database_dir {
        return Ok(directory.to_owned());
    }

    let configured = config.text(config::SQLITE_PATH);
    let configured = Path::new(configured.unwrap_or(DEFAULT_DIRECTORY));
    let config_dir = source.config_file.parent().unwrap_or(Path::new(""));
    let beside_config = config_dir.join(configured);

    for directory in [beside_config.as_path(), configured] {
        // A directory that cannot be searched is chosen too, so that opening names the cause.
        if directory.join(MAIN_FILE).try_exists().unwrap_or(true) {
            return Ok(directory.to_owned());
        }
    }
    let problem = "there is no such file; give the directory of actrix's databases with \
                   --database-dir";
    Err(FileError::new(&beside_config.join(MAIN_FILE), problem))
}
