//! Gives one connection string to psql and to `actrix-mesh`, and compares what the servers saw.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use actrix_tests::{Cli, Output, Postgres};
use tempfile::TempDir;

/// The settings with which a server logs each login, and the address from which it came.
pub(super) const LOG_LOGINS: [&str; 2] = ["log_connections=on", "log_line_prefix=%h "];

/// How one run of a client ended.
struct Attempt {
    output: Output,
    /// Each server's last login by the client: its address, user, database, name and TLS version.
    logins: Vec<String>,
}

impl Attempt {
    /// `refused`, `plain` or `tls`.
    fn outcome(&self) -> &'static str {
        let last_login = self.logins.iter().rfind(|login| !login.is_empty());
        match last_login {
            _ if self.output.code != 0 => "refused",
            Some(login) if login.contains("SSL enabled") => "tls",
            Some(_) => "plain",
            None => panic!("no server saw the client: {:?}", self.output),
        }
    }
}

/// Runs both clients in a directory of their own, which is also their home.
pub(super) struct Clients {
    directory: TempDir,
    /// Each word that starts with `$` in a table, followed by what it stands for.
    placeholders: Vec<[String; 2]>,
}

impl Clients {
    /// Defines `$DIR`, and for `postgres` `$PORT`, `$NAME` and `$IP`. The last two are the URL of
    /// the database `mesh`, by the name `localhost` and by IP address.
    pub(super) fn of(postgres: &Postgres) -> Self {
        let mut clients = Self {
            directory: TempDir::new().unwrap(),
            placeholders: Vec::new(),
        };

        let url = postgres.url("mesh");
        clients.define("$DIR", clients.path(""));
        clients.define("$PORT", postgres.port);
        clients.define("$NAME", url.replace("127.0.0.1", "localhost"));
        clients.define("$IP", url);
        clients
    }

    pub(super) fn define(&mut self, placeholder: &str, value: impl ToString) {
        let definition = [placeholder.to_owned(), value.to_string()];
        self.placeholders.push(definition);
    }

    pub(super) fn path(&self, name: &str) -> String {
        self.directory.path().join(name).display().to_string()
    }

    /// Writes a file with these permissions. Its text may hold placeholders.
    pub(super) fn write(&self, name: &str, mode: u32, text: &str) {
        let path = self.directory.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, self.expand(text)).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
    }

    /// Runs `openssl` in the directory, once for each line. The words are split at spaces.
    pub(super) fn openssl(&self, lines: &str) {
        for line in lines.lines().filter(|line| !line.trim().is_empty()) {
            let mut command = Command::new("openssl");
            command.args(line.split_whitespace());
            let output = Cli::output(command.current_dir(&self.directory));
            assert_eq!(output.code, 0, "{line}: {output:?}");
        }
    }

    /// Checks each line of a table: `outcome | connection string | VARIABLE=value ...`.
    ///
    /// Both clients must have the outcome, with the same logins at `servers`, which are in the
    /// order in which they are tried. An outcome such as `tls/refused` marks a known difference,
    /// and gives psql's first.
    pub(super) fn compare(&self, servers: &[&Postgres], table: &str) {
        let mut mismatches = Vec::new();

        for line in table.lines().map(str::trim) {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let cells: Vec<&str> = line.split('|').map(str::trim).collect();
            let (for_psql, for_us) = cells[0].split_once('/').unwrap_or((cells[0], cells[0]));
            let variables = cells.get(2).unwrap_or(&"");

            let psql = self.attempt(servers, self.psql(cells[1]), variables);
            let ours = self.attempt(servers, self.migrate(cells[1]), variables);
            assert!(!ours.output.stderr.contains("hunter2"), "{line}");

            let must_match = for_psql == for_us && for_us != "refused";
            if psql.outcome() != for_psql
                || ours.outcome() != for_us
                || (must_match && psql.logins != ours.logins)
            {
                mismatches.push(format!(
                    "{line}\n  psql: {:?} {}\n  ours: {:?} {}",
                    psql.logins, psql.output.stderr, ours.logins, ours.output.stderr
                ));
            }
        }
        assert!(mismatches.is_empty(), "{}", mismatches.join("\n"));
    }

    /// Runs only our client, with one more `KEY=VALUE` setting unless that is empty.
    pub(super) fn run_ours(&self, connection_string: &str, setting: &str) -> Output {
        let mut command = self.migrate(connection_string);
        if !setting.is_empty() {
            command.arg(format!("--set={setting}"));
        }
        self.attempt(&[], command, "").output
    }

    fn psql(&self, connection_string: &str) -> Command {
        let mut command = Command::new(Postgres::program("psql").get_program());
        command.args(["--no-psqlrc", "--no-password", "--command=SELECT 1"]);
        command.arg(self.expand(connection_string));
        command
    }

    fn migrate(&self, connection_string: &str) -> Command {
        let setting = format!("store.url={}", self.expand(connection_string));
        Cli::with_settings(&[setting]).command("migrate ks")
    }

    fn attempt(&self, servers: &[&Postgres], mut command: Command, variables: &str) -> Attempt {
        command
            .current_dir(&self.directory)
            .env_clear()
            .env("HOME", self.directory.path());
        for variable in variables.split_whitespace() {
            let (name, value) = variable.split_once('=').unwrap();
            command.env(name, self.expand(value));
        }

        let logged: Vec<usize> = servers.iter().map(|server| server.log().len()).collect();
        let output = Cli::output(&mut command);

        let mut logins = Vec::new();
        for (server, start) in servers.iter().zip(logged) {
            logins.push(last_login(&server.log()[start..]));
        }
        Attempt { output, logins }
    }

    fn expand(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for [placeholder, value] in &self.placeholders {
            text = text.replace(placeholder, value);
        }
        text
    }
}

/// The last login in a part of a log, without what must differ between the clients. It is empty if
/// there is none.
fn last_login(log: &str) -> String {
    let mut lines = log.lines();
    let line = lines.rfind(|line| line.contains("connection authorized: user="));
    let before_cipher = line.unwrap_or("").split(", cipher=").next().unwrap();
    before_cipher.replace("application_name=psql", "application_name=actrix-mesh")
}
