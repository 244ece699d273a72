//! A Redis server, or a Redis Sentinel, that belongs to one test.

use std::{
    fs,
    path::Path,
    process::{Command, Stdio},
};

use redis::{Cmd, FromRedisValue, RedisResult};
use tempfile::TempDir;

use crate::{ports::free_port, process::Process, wait::eventually};

const CONFIG_FILE: &str = "redis.conf";

/// The two ways in which `redis-server` can run.
#[derive(Clone, Copy)]
enum Mode {
    /// It holds data.
    Server,
    /// It watches other servers, and promotes a standby when their master fails.
    Sentinel,
}

/// A `redis-server` on loopback, which saves no data and is killed when it is dropped.
pub struct Redis {
    pub process: Process,
    pub port: u16,
    mode: Mode,
    /// The directory of its configuration file.
    directory: TempDir,
}

impl Redis {
    /// The password of every server and sentinel.
    pub const PASSWORD: &str = "redis-hunter2";

    /// Starts a server, and waits until it answers.
    pub async fn start() -> Self {
        Self::start_with("").await
    }

    /// Starts a server with these lines added to its configuration file.
    pub async fn start_with(extra_config: &str) -> Self {
        let password = Self::PASSWORD;
        let config = format!(
            "save ''\n\
             masterauth {password}\n\
             repl-diskless-sync-delay 0\n\
             {extra_config}"
        );
        Self::launch(Mode::Server, &config).await
    }

    /// Starts a sentinel with these lines, such as `sentinel monitor ...`, in its configuration.
    pub async fn start_sentinel(config: &str) -> Self {
        Self::launch(Mode::Sentinel, config).await
    }

    async fn launch(mode: Mode, extra_config: &str) -> Self {
        let directory = TempDir::new().unwrap();
        let port = free_port();

        let config = format!(
            "bind 127.0.0.1\n\
             port {port}\n\
             dir {directory}\n\
             requirepass {password}\n\
             {extra_config}\n",
            directory = directory.path().display(),
            password = Self::PASSWORD,
        );
        fs::write(directory.path().join(CONFIG_FILE), config).unwrap();

        let server = Self {
            process: spawn(mode, directory.path()),
            port,
            mode,
            directory,
        };
        server.wait_until_up().await;
        server
    }

    /// Kills the server if it still runs, and starts it again on the same port with no data.
    pub async fn restart(&mut self) {
        self.process.kill();
        self.process = spawn(self.mode, self.directory.path());
        self.wait_until_up().await;
    }

    /// The server's URL, with its password.
    pub fn url(&self) -> String {
        format!("redis://:{}@127.0.0.1:{}", Self::PASSWORD, self.port)
    }

    /// Runs a command on a new connection, and gives its reply. The `words` are split at spaces.
    pub async fn run<T: FromRedisValue>(&self, words: &str) -> T {
        self.try_run(words).await.unwrap()
    }

    /// One number from the reply to `INFO`, such as `total_commands_processed`.
    pub async fn figure(&self, name: &str) -> u64 {
        let info: String = self.run("INFO").await;
        let label = format!("{name}:");
        let value = info.lines().find_map(|line| line.strip_prefix(&label));
        value.unwrap().trim().parse().unwrap()
    }

    /// How many times the server has run a command, which is named in lower case.
    pub async fn calls(&self, command: &str) -> u64 {
        let info: String = self.run("INFO commandstats").await;
        let Some((_, figures)) = info.split_once(&format!("cmdstat_{command}:calls=")) else {
            return 0;
        };
        let (calls, _) = figures.split_once(',').unwrap();
        calls.parse().unwrap()
    }

    /// Stores a value that need not be text.
    pub async fn set(&self, key: &str, value: &[u8]) {
        let command = Cmd::set(key, value);
        self.query::<()>(&command).await.unwrap();
    }

    async fn wait_until_up(&self) {
        eventually("Redis is up", async || {
            self.try_run::<String>("PING").await.is_ok()
        })
        .await;
    }

    async fn try_run<T: FromRedisValue>(&self, words: &str) -> RedisResult<T> {
        let mut command = Cmd::new();
        for word in words.split(' ') {
            command.arg(word);
        }
        self.query(&command).await
    }

    async fn query<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        let client = redis::Client::open(self.url())?;
        let mut connection = client.get_multiplexed_async_connection().await?;
        command.query_async(&mut connection).await
    }
}

/// Starts `redis-server` on the configuration file in `directory`.
fn spawn(mode: Mode, directory: &Path) -> Process {
    let mut command = Command::new("redis-server");
    command.arg(directory.join(CONFIG_FILE));
    if let Mode::Sentinel = mode {
        command.arg("--sentinel");
    }
    command.stdout(Stdio::null());
    Process::spawn(&mut command)
}
