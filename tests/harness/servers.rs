//! PostgreSQL and Redis, each started for one test.

use std::{
    fs,
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use redis::FromRedisValue;
use rustix::process::Signal;
use tempfile::TempDir;

use crate::{Process, eventually, free_port};

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;

/// `tls.crt` and `tls.key` for localhost, and the `ca.crt` of an authority of their own.
pub struct Certificates(TempDir);

impl Certificates {
    pub fn generate() -> Self {
        let certificates = Self(TempDir::new().unwrap());
        certificates.replace();
        certificates
    }

    pub fn replace(&self) {
        let mut authority = CertificateParams::new([]).unwrap();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority
            .distinguished_name
            .push(DnType::CommonName, "test authority");
        let (authority, key) = (
            CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap(),
            KeyPair::generate().unwrap(),
        );
        let certificate = CertificateParams::new(["localhost".into(), "127.0.0.1".into()])
            .unwrap()
            .signed_by(&key, &authority)
            .unwrap();
        for (name, pem) in [
            ("ca.crt", authority.pem()),
            ("tls.crt", certificate.pem()),
            ("tls.key", key.serialize_pem()),
        ] {
            fs::write(self.0.path().join(name), pem).unwrap();
        }
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }
}

pub struct Postgres {
    process: Option<Process>,
    pub port: u16,
    directory: TempDir,
    tls: bool,
}

fn hand_over(path: &Path) {
    if rustix::process::getuid().is_root() {
        std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
    }
}

impl Postgres {
    /// Debian keeps the server's programs off the path.
    pub fn program(name: &str) -> Command {
        let versions = fs::read_dir("/usr/lib/postgresql")
            .into_iter()
            .flatten()
            .map(|version| version.unwrap().path().join("bin").join(name));
        let mut command = Command::new(versions.max().unwrap_or_else(|| PathBuf::from(name)));
        if rustix::process::getuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.current_dir("/");
        command
    }

    /// With `tls`, it takes no other connections from the mesh's user.
    pub async fn start(tls: Option<&Certificates>) -> Self {
        let directory = TempDir::new().unwrap();
        hand_over(directory.path());
        let made = crate::Cli::output(
            Self::program("initdb")
                .args([
                    "--no-sync",
                    "--username=postgres",
                    "--auth=trust",
                    "--encoding=UTF8",
                ])
                .arg(directory.path()),
        );
        assert_eq!(made.code, 0, "{made:?}");
        let access = format!(
            "host all postgres all trust\n{} all mesh all scram-sha-256\n",
            if tls.is_some() { "hostssl" } else { "host" }
        );
        fs::write(directory.path().join("pg_hba.conf"), access).unwrap();
        for (certificates, (from, to)) in tls.iter().flat_map(|tls| {
            [("tls.crt", "server.crt"), ("tls.key", "server.key")].map(|names| (tls, names))
        }) {
            let to = directory.path().join(to);
            fs::copy(certificates.path(from), &to).unwrap();
            fs::set_permissions(&to, fs::Permissions::from_mode(0o600)).unwrap();
            hand_over(&to);
        }
        let mut server = Self {
            process: None,
            port: free_port(),
            directory,
            tls: tls.is_some(),
        };
        server.resume().await;
        server
            .query("postgres", "CREATE USER mesh PASSWORD 'pg-hunter2'")
            .await;
        server
    }

    pub async fn resume(&mut self) {
        let settings = [
            format!("--port={}", self.port),
            format!("--ssl={}", self.tls),
            "--listen_addresses=127.0.0.1".into(),
            "--unix_socket_directories=".into(),
        ];
        self.process = Some(Process::spawn(
            Self::program("postgres")
                .arg("-D")
                .arg(self.directory.path())
                .args(settings),
        ));
        eventually("PostgreSQL is up", async || {
            self.connect("postgres").await.is_ok()
        })
        .await;
    }

    /// As a crash would: without a checkpoint.
    pub async fn crash(&mut self) {
        let mut process = self.process.take().unwrap();
        process.signal(Signal::QUIT);
        process.exits_within(30).await;
    }

    /// Makes a database, and gives its URL.
    pub async fn database(&self, name: &str) -> String {
        self.query("postgres", &format!("CREATE DATABASE {name} OWNER mesh"))
            .await;
        self.url(name)
    }

    pub fn url(&self, name: &str) -> String {
        format!("postgres://mesh:pg-hunter2@127.0.0.1:{}/{name}", self.port)
    }

    async fn connect(
        &self,
        database: &str,
    ) -> Result<tokio_postgres::Client, tokio_postgres::Error> {
        let (client, connection) = tokio_postgres::connect(
            &format!("postgres://postgres@127.0.0.1:{}/{database}", self.port),
            tokio_postgres::NoTls,
        )
        .await?;
        tokio::spawn(connection);
        Ok(client)
    }

    /// The first column of each row.
    pub async fn query(&self, database: &str, sql: &str) -> Vec<String> {
        let messages = self
            .connect(database)
            .await
            .unwrap()
            .simple_query(sql)
            .await
            .unwrap();
        let first = |message| {
            if let tokio_postgres::SimpleQueryMessage::Row(row) = message {
                row.get(0).map(String::from)
            } else {
                None
            }
        };
        messages.into_iter().filter_map(first).collect()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // SIGKILL would leave its children, and its shared memory, behind.
        if let Some(process) = &mut self.process {
            process.signal(Signal::QUIT);
            _ = process.child.wait();
        }
    }
}

pub struct Redis {
    pub process: Process,
    pub port: u16,
    sentinel: bool,
    directory: TempDir,
}

fn spawn_redis(directory: &Path, sentinel: bool) -> Process {
    Process::spawn(
        Command::new("redis-server")
            .arg(directory.join("redis.conf"))
            .args(sentinel.then_some("--sentinel"))
            .stdout(Stdio::null()),
    )
}

impl Redis {
    pub const PASSWORD: &str = "redis-hunter2";

    /// `config` is added to its configuration file, and makes it a sentinel if it begins with that word.
    pub async fn start(config: &str) -> Self {
        let (directory, port, sentinel) = (
            TempDir::new().unwrap(),
            free_port(),
            config.starts_with("sentinel"),
        );
        let storage = if sentinel {
            String::new()
        } else {
            format!(
                "save ''\nmasterauth {}\nrepl-diskless-sync-delay 0",
                Self::PASSWORD
            )
        };
        let config = format!(
            "bind 127.0.0.1\nport {port}\ndir {}\nrequirepass {}\n{storage}\n{config}\n",
            directory.path().display(),
            Self::PASSWORD
        );
        fs::write(directory.path().join("redis.conf"), config).unwrap();
        let server = Self {
            process: spawn_redis(directory.path(), sentinel),
            port,
            sentinel,
            directory,
        };
        server.wait().await;
        server
    }

    async fn wait(&self) {
        eventually("Redis is up", async || {
            self.try_run::<String>("PING").await.is_ok()
        })
        .await;
    }

    /// It comes back empty.
    pub async fn restart(&mut self) {
        self.process.kill();
        self.process = spawn_redis(self.directory.path(), self.sentinel);
        self.wait().await;
    }

    pub fn url(&self) -> String {
        format!("redis://:{}@127.0.0.1:{}", Self::PASSWORD, self.port)
    }

    async fn try_run<T: FromRedisValue>(&self, words: &str) -> redis::RedisResult<T> {
        let mut command = redis::Cmd::new();
        command.arg(words.split(' ').collect::<Vec<_>>());
        command
            .query_async(
                &mut redis::Client::open(self.url())?
                    .get_multiplexed_async_connection()
                    .await?,
            )
            .await
    }

    pub async fn run<T: FromRedisValue>(&self, words: &str) -> T {
        self.try_run(words).await.unwrap()
    }

    /// A figure from INFO.
    pub async fn figure(&self, name: &str) -> u64 {
        let info: String = self.run("INFO").await;
        info.lines()
            .find_map(|line| {
                line.strip_prefix(name)?
                    .strip_prefix(':')?
                    .trim()
                    .parse()
                    .ok()
            })
            .unwrap()
    }
}
