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

/// The first lines of `pg_hba.conf`, which let the superuser in without a password.
const SUPERUSER_RULES: &str = "host all postgres all trust\nhost replication postgres all trust\n";

/// The password of the user `mesh`, as whom the services log in.
pub(super) const MESH_PASSWORD: &str = "pg-hunter2";

/// A PostgreSQL server on loopback, which stops when it is dropped.
pub struct Postgres {
    /// The server, or `None` while it is down.
    process: Option<Process>,
    pub port: u16,
    data_dir: TempDir,
    /// The server's settings as `--name=value`, of which a later one replaces an earlier one.
    arguments: Vec<String>,
}

impl Postgres {
    /// Prepares a run of one of PostgreSQL's programs, such as `psql`, as a user other than root.
    pub fn program(name: &str) -> Command {
        unprivileged(&program_path(name))
    }

    /// Starts a new server. With `tls`, it refuses the user `mesh` any connection without TLS.
    pub async fn start(tls: Option<&Certificates>) -> Self {
        Self::start_with(tls, &[]).await
    }

    /// Like [`Self::start`], with further settings, each written `name=value`.
    pub async fn start_with(tls: Option<&Certificates>, settings: &[&str]) -> Self {
        let mut server = Self::unstarted(settings);
        initialize(server.directory());

        let mut mesh_connection_type = "host";
        if let Some(certificates) = tls {
            server.install("server.crt", &certificates.path("tls.crt"));
            server.install("server.key", &certificates.path("tls.key"));
            server.arguments.push("--ssl=on".to_owned());
            mesh_connection_type = "hostssl";
        }
        server.write_access_rules(&format!(
            "{mesh_connection_type} all mesh all scram-sha-256"
        ));
        server.resume().await;

        let create_user = format!("CREATE USER mesh PASSWORD '{MESH_PASSWORD}'");
        server.query("postgres", &create_user).await;
        server
    }

    /// Starts a hot standby that streams from this server. It has only the given `settings`.
    pub async fn start_standby(&self, settings: &[&str]) -> Self {
        let mut standby = Self::unstarted(settings);
        fs::set_permissions(standby.directory(), Permissions::from_mode(0o700)).unwrap();

        let mut backup = Self::program("pg_basebackup");
        backup
            .arg(format!("--dbname={}", self.superuser_url("postgres")))
            .args(["--checkpoint=fast", "--no-sync", "--write-recovery-conf"])
            .arg("--pgdata")
            .arg(standby.directory());
        let output = Cli::output(&mut backup);
        assert_eq!(output.code, 0, "{output:?}");

        standby.resume().await;
        standby
    }

    /// A server with an empty data directory.
    fn unstarted(settings: &[&str]) -> Self {
        let data_dir = TempDir::new().unwrap();
        give_to_server_user(data_dir.path());

        let socket_directory = format!("unix_socket_directories={}", data_dir.path().display());
        let defaults = ["listen_addresses=127.0.0.1", &socket_directory];
        let all_settings = defaults.iter().chain(settings);
        Self {
            process: None,
            port: free_port(),
            arguments: all_settings.map(|setting| format!("--{setting}")).collect(),
            data_dir,
        }
    }

    /// The data directory, which also holds the server's Unix socket.
    pub fn directory(&self) -> &Path {
        self.data_dir.path()
    }

    /// What the server has logged since it last started.
    pub fn log(&self) -> String {
        self.process.as_ref().unwrap().log()
    }

    /// Copies a file into the data directory so that only the server can read it, as PostgreSQL
    /// demands of its TLS key.
    pub fn install(&self, name: &str, from: &str) {
        let to = self.directory().join(name);
        fs::copy(from, &to).unwrap();
        fs::set_permissions(&to, Permissions::from_mode(0o600)).unwrap();
        give_to_server_user(&to);
    }

    /// Replaces the lines of `pg_hba.conf` that are about users other than the superuser.
    pub fn write_access_rules(&self, rules: &str) {
        let file = self.directory().join("pg_hba.conf");
        fs::write(file, format!("{SUPERUSER_RULES}{rules}\n")).unwrap();
    }

    /// Makes the server read its settings, access rules and certificates again.
    pub async fn reload(&self) {
        let reloads = || self.log().matches("received SIGHUP").count();
        let before = reloads();

        self.process.as_ref().unwrap().signal(Signal::HUP);
        // The server accepts no connection between logging this and finishing the reload.
        eventually("PostgreSQL reloads", async || reloads() > before).await;
    }

    /// Starts the server again after a [crash](Self::crash), and waits until it takes connections.
    pub async fn resume(&mut self) {
        let mut command = Self::program("postgres");
        command
            .arg("-D")
            .arg(self.data_dir.path())
            .arg(format!("--port={}", self.port))
            .args(&self.arguments);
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

    fn superuser_url(&self, database: &str) -> String {
        format!("postgres://postgres@127.0.0.1:{}/{database}", self.port)
    }

    /// Connects as the superuser.
    async fn connect(&self, database: &str) -> Result<Client, tokio_postgres::Error> {
        let url = self.superuser_url(database);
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

/// Prepares a run of a program as a user other than root.
pub(super) fn unprivileged(program: &Path) -> Command {
    let mut command = Command::new(program);
    if getuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    // That user may not be allowed into the test's working directory.
    command.current_dir("/");
    command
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

/// Makes the user as whom the server runs the owner of `path`.
pub(super) fn give_to_server_user(path: &Path) {
    if getuid().is_root() {
        std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
    }
}
