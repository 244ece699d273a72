//! Where a store is: in a directory of SQLite files, or on a PostgreSQL server.

use std::path::{Path, PathBuf};

use tokio::task::block_in_place;

use crate::{
    connection::Connection,
    error::Error,
    postgres::Server,
    sqlite::{LOCK_TIMEOUT, Sqlite},
};

/// A parsed `store.url`.
#[derive(Clone)]
pub struct Location(Backend);

#[derive(Clone)]
enum Backend {
    /// An embedded store, whose directory holds one SQLite file for each service.
    Sqlite(PathBuf),
    Postgres(Box<Server>),
}

impl Location {
    /// Reads `sqlite:DIRECTORY` or `postgres://...`. No error repeats the URL, which may hold a
    /// password.
    ///
    /// TLS always verifies the server, against `ca_file` or else the system's certificates.
    pub fn parse(url: &str, ca_file: Option<&Path>) -> Result<Self, Error> {
        let (scheme, rest) = url.split_once(':').unwrap_or_default();

        match scheme.to_ascii_lowercase().as_str() {
            "sqlite" => {
                let directory = rest.strip_prefix("//").unwrap_or(rest);
                Ok(Self::embedded(directory))
            }
            "postgres" | "postgresql" => {
                let server = Server::parse(url, ca_file)?;
                Ok(Self(Backend::Postgres(Box::new(server))))
            }
            _ => Err(Error::invalid_url(
                "it must start with sqlite: or postgres://",
            )),
        }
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
            Backend::Postgres(server) => {
                let connection = server.connect().await?;
                Ok(Connection::Postgres(Box::new(connection)))
            }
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
    fn a_bad_url_is_refused_without_repeating_its_password() {
        let urls = [
            "hunter2",
            "mysql://mesh:hunter2@db/mesh",
            "postgres://mesh:hunter2@db:port/mesh",
            "postgres://mesh:hunter2@db/mesh?sslmode=maybe",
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
