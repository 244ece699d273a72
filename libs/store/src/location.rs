//! Where a store is: in a directory of SQLite files, or on a PostgreSQL server.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use tokio::task::block_in_place;

use crate::{
    connection::Connection,
    error::Error,
    postgres::{self, Server},
    sqlite::{LOCK_TIMEOUT, Sqlite},
};

/// A parsed `store.url`.
#[derive(Clone)]
pub struct Location(Backend);

#[derive(Clone)]
enum Backend {
    /// An embedded store, whose directory holds one SQLite file for each service.
    Sqlite(PathBuf),
    Postgres(Arc<Server>),
}

impl Location {
    /// Reads the value of `store.url`. See [`Self::parse_setting`].
    pub fn parse(url: &str, ca_file: Option<&Path>) -> Result<Self, Error> {
        Self::parse_setting("store.url", url, ca_file)
    }

    /// Reads `sqlite:DIRECTORY`, or a connection string as libpq reads it, `PG*` variables and all.
    /// `ca_file` is `store.ca_file`.
    ///
    /// Errors, now and when connecting, name `setting`. None repeats the URL, which may hold a
    /// password.
    pub fn parse_setting(
        setting: &'static str,
        url: &str,
        ca_file: Option<&Path>,
    ) -> Result<Self, Error> {
        let (scheme, rest) = url.split_once(':').unwrap_or_default();
        if scheme.eq_ignore_ascii_case("sqlite") {
            let directory = rest.strip_prefix("//").unwrap_or(rest);
            return Ok(Self::embedded(directory));
        }

        if !postgres::is_connection_string(url) {
            let forms = "it must start with sqlite: or postgres://, or be keyword=value pairs";
            return Err(Error::invalid_setting(setting, forms));
        }
        let server = Server::parse(setting, url, ca_file)?;
        Ok(Self(Backend::Postgres(Arc::new(server))))
    }

    /// The store whose SQLite files are in `directory`.
    pub fn embedded(directory: impl Into<PathBuf>) -> Self {
        Self(Backend::Sqlite(directory.into()))
    }

    /// The directory of the files, if the store is embedded.
    pub fn directory(&self) -> Option<&Path> {
        match &self.0 {
            Backend::Sqlite(directory) => Some(directory),
            Backend::Postgres(_) => None,
        }
    }

    /// The warnings that connecting has logged so far, for a command that keeps no log.
    pub fn warnings(&self) -> Vec<String> {
        self.server().map(Server::warnings).unwrap_or_default()
    }

    /// The server, unless the store is embedded.
    pub(crate) fn server(&self) -> Option<&Server> {
        match &self.0 {
            Backend::Sqlite(_) => None,
            Backend::Postgres(server) => Some(server),
        }
    }

    pub(crate) fn is_sqlite(&self) -> bool {
        matches!(self.0, Backend::Sqlite(_))
    }

    /// Opens a connection to the database that holds the tables of `service`.
    pub(crate) async fn connect(&self, service: &str) -> Result<Connection, Error> {
        match &self.0 {
            Backend::Sqlite(directory) => {
                let sqlite = block_in_place(|| Sqlite::open(directory, service, LOCK_TIMEOUT))?;
                Ok(Connection::Sqlite(sqlite))
            }
            Backend::Postgres(server) => Ok(Connection::Postgres(server.connect().await?)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sqlite_url_names_a_directory_with_or_without_slashes() {
        for url in ["sqlite:/data", "sqlite:///data", "SQLite:/data"] {
            let location = Location::parse(url, None).unwrap();
            assert_eq!(location.directory(), Some(Path::new("/data")), "{url}");
        }
    }

    #[test]
    fn an_error_names_the_setting_that_gave_the_url() {
        let parsed = Location::parse_setting("ks.store_url", "postgres://db?port=none", None);
        let message = parsed.err().unwrap().to_string();
        assert_eq!(
            message,
            "ks.store_url: port must be a number from 1 to 65535"
        );
    }

    #[test]
    fn a_bad_url_is_refused_without_repeating_its_password() {
        let urls = [
            "hunter2",
            "mysql://mesh:hunter2@db/mesh",
            "postgres://mesh:hunter2@db:port/mesh",
            "postgres://mesh:hunter2@db/mesh?sslmode=maybe",
            "postgres://mesh:a/b?hunter2@db/mesh",
            "host=db password=a hunter2",
            "host=db password='hunter2",
            "host=db port=hunter2",
            "postgres://db/mesh?password=a&hunter2=b",
            "hunter2==",
        ];
        for url in urls {
            let Err(Error::NeedsOperator(message)) = Location::parse(url, None) else {
                panic!("{url} should need an operator");
            };
            assert!(message.starts_with("store.url: "), "{message}");
            assert!(!message.contains("hunter2"), "{message}");
        }
    }
}
