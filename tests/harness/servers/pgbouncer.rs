//! A PgBouncer in transaction mode, in front of a test's PostgreSQL.

use std::{fs, path::Path};

use tempfile::TempDir;
use tokio::net::TcpStream;

use super::postgres::{MESH_PASSWORD, Postgres, give_to_server_user, unprivileged};
use crate::{ports::free_port, process::Process, wait::eventually};

/// Debian installs the program where only root's path looks.
const DEBIAN_PROGRAM: &str = "/usr/sbin/pgbouncer";

/// A PgBouncer on loopback, which stops when it is dropped.
pub struct PgBouncer {
    pub process: Process,
    port: u16,
    _directory: TempDir,
}

impl PgBouncer {
    /// How many connections to the server its clients share, for each database.
    pub const POOL_SIZE: usize = 3;

    /// Starts a pooler that gives each transaction the next of its server connections in turn.
    pub async fn start(postgres: &Postgres) -> Self {
        let directory = TempDir::new().unwrap();
        let port = free_port();

        // Given the password itself, PgBouncer would derive this secret anew for every login.
        let read_secret = "SELECT passwd FROM pg_shadow WHERE usename = 'mesh'";
        let secret = postgres.query("postgres", read_secret).await.remove(0);
        let users = directory.path().join("users.txt");
        fs::write(&users, format!("\"mesh\" \"{secret}\"\n")).unwrap();
        let settings = directory.path().join("pgbouncer.ini");
        let text = format!(
            "[databases]\n\
             * = host=127.0.0.1 port={}\n\
             [pgbouncer]\n\
             listen_addr = 127.0.0.1\n\
             listen_port = {port}\n\
             unix_socket_dir =\n\
             auth_type = scram-sha-256\n\
             auth_file = {}\n\
             pool_mode = transaction\n\
             default_pool_size = {}\n\
             server_round_robin = 1\n",
            postgres.port,
            users.display(),
            Self::POOL_SIZE,
        );
        fs::write(&settings, text).unwrap();
        for path in [directory.path(), &users, &settings] {
            give_to_server_user(path);
        }

        let mut program = Path::new(DEBIAN_PROGRAM);
        if !program.exists() {
            program = Path::new("pgbouncer");
        }
        let process = Process::spawn(unprivileged(program).arg(&settings));
        eventually("PgBouncer is up", async || {
            TcpStream::connect(("127.0.0.1", port)).await.is_ok()
        })
        .await;

        Self {
            process,
            port,
            _directory: directory,
        }
    }

    /// The URL by which the user `mesh` reaches a database through the pooler.
    pub fn url(&self, database: &str) -> String {
        let port = self.port;
        format!("postgres://mesh:{MESH_PASSWORD}@127.0.0.1:{port}/{database}")
    }
}
