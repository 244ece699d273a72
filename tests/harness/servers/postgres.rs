//! A PostgreSQL server that belongs to one test.

use std::{
    fs::{self, Permissions},
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
};

use rustix::process::{Signal, getuid};
use tempfile::TempDir;
use tokio_postgres::{Client, NoTls, SimpleQueryMessage};

use super::certificates::Certificates;
use crate::{
    cli::Cli,
    ports::free_port,
    process::Process,
    wait::{WAIT_TIMEOUT, eventually},
};

/// The user and group id of `nobody`. PostgreSQL refuses to run as root, so root runs it as them.
const NOBODY: u32 = 65_534;

/// The password of the user `mesh`, as whom the services log in.
const MESH_PASSWORD: &str = "pg-hunter2";

/// A PostgreSQL server on loopback, which stops when it is dropped.
pub struct Postgres {
    /// The server, or `None` while it is down.
    process: Option<Process>,
    pub port: u16,
    data_dir: TempDir,
    serves_tls: bool,
}

impl Postgres {
    /// Prepares a run of one of PostgreSQL's programs, such as `psql`, as a user other than root.
    pub fn program(name: &str) -> Command {
        let mut command = Command::new(program_path(name));
        if getuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        // That user may not be allowed into the test's working directory.
        command.current_dir("/");
        command
    }

    /// Starts a new server. With `tls`, it refuses the user `mesh` any connection without TLS.
    pub async fn start(tls: Option<&Certificates>) -> Self {
        let data_dir = TempDir::new().unwrap();
        initialize(data_dir.path());
        write_access_rules(data_dir.path(), tls);
        if let Some(certificates) = tls {
            let directory = data_dir.path();
            install_private_file(&certificates.path("tls.crt"), &directory.join("server.crt"));
            install_private_file(&certificates.path("tls.key"), &directory.join("server.key"));
        }

        let mut server = Self {
            process: None,
            port: free_port(),
            data_dir,
            serves_tls: tls.is_some(),
        };
        server.resume().await;

        let create_user = format!("CREATE USER mesh PASSWORD '{MESH_PASSWORD}'");
        server.query("postgres", &create_user).await;
        server
    }

    /// Starts the server again after a [crash](Self::crash), and waits until it takes connections.
    pub async fn resume(&mut self) {
        let mut command = Self::program("postgres");
        command
            .arg("-D")
            .arg(self.data_dir.path())
            .arg(format!("--port={}", self.port))
            .arg(format!("--ssl={}", self.serves_tls))
            .arg("--listen_addresses=127.0.0.1")
            .arg("--unix_socket_directories=");
        self.process = Some(Process::spawn(&mut command));

        eventually("PostgreSQL is up", async || {
            self.connect("postgres").await.is_ok()
        })
        .await;
    }

    /// Stops the server as a crash would: without a checkpoint.
    pub async fn crash(&mut self) {
        let mut process = self.process.take().unwrap();
        process.signal(Signal::QUIT);
        process.exits_within(WAIT_TIMEOUT).await;
    }

    /// Creates a database that the user `mesh` owns, and gives its URL.
    pub async fn database(&self, name: &str) -> String {
        let create_database = format!("CREATE DATABASE {name} OWNER mesh");
        self.query("postgres", &create_database).await;
        self.url(name)
    }

    /// The URL by which the user `mesh` reaches a database.
    pub fn url(&self, database: &str) -> String {
        let port = self.port;
        format!("postgres://mesh:{MESH_PASSWORD}@127.0.0.1:{port}/{database}")
    }

    /// Runs SQL as the superuser, and gives the first column of each row in which it is not null.
    pub async fn query(&self, database: &str, sql: &str) -> Vec<String> {
        let client = self.connect(database).await.unwrap();

        let mut first_column = Vec::new();
        for message in client.simple_query(sql).await.unwrap() {
            if let SimpleQueryMessage::Row(row) = message
                && let Some(value) = row.get(0)
            {
                first_column.push(value.to_owned());
            }
        }
        first_column
    }

    /// Connects as the superuser.
    async fn connect(&self, database: &str) -> Result<Client, tokio_postgres::Error> {
        let url = format!("postgres://postgres@127.0.0.1:{}/{database}", self.port);
        let (client, connection) = tokio_postgres::connect(&url, NoTls).await?;
        tokio::spawn(connection);
        Ok(client)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // SIGKILL would leave the server's children, and its shared memory, behind.
        if let Some(process) = &mut self.process {
            process.signal(Signal::QUIT);
            _ = process.child.wait();
        }
    }
}

/// Finds a program. Debian keeps the server's programs off the path, in a directory per version.
fn program_path(name: &str) -> PathBuf {
    let Ok(versions) = fs::read_dir("/usr/lib/postgresql") else {
        return PathBuf::from(name);
    };
    match versions.map(|version| version.unwrap().path()).max() {
        Some(newest) => newest.join("bin").join(name),
        None => PathBuf::from(name),
    }
}

/// Fills an empty data directory, with `postgres` as the superuser.
fn initialize(data_dir: &Path) {
    give_to_server_user(data_dir);

    let mut initdb = Postgres::program("initdb");
    initdb
        .arg("--no-sync")
        .arg("--username=postgres")
        .arg("--auth=trust")
        .arg("--encoding=UTF8")
        .arg(data_dir);
    let output = Cli::output(&mut initdb);
    assert_eq!(output.code, 0, "{output:?}");
}

/// Lets the superuser in without a password, and `mesh` with one, over TLS if the server has it.
fn write_access_rules(data_dir: &Path, tls: Option<&Certificates>) {
    let mesh_connection_type = match tls {
        Some(_) => "hostssl",
        None => "host",
    };
    let rules = format!(
        "host all postgres all trust\n\
         {mesh_connection_type} all mesh all scram-sha-256\n"
    );
    fs::write(data_dir.join("pg_hba.conf"), rules).unwrap();
}

/// Copies a file so that only the server can read it, as PostgreSQL demands of its TLS key.
fn install_private_file(from: &str, to: &Path) {
    fs::copy(from, to).unwrap();
    fs::set_permissions(to, Permissions::from_mode(0o600)).unwrap();
    give_to_server_user(to);
}

/// Makes the user as whom the server runs the owner of `path`.
fn give_to_server_user(path: &Path) {
    if getuid().is_root() {
        std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
    }
}
