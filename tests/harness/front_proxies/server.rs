//! Runs nginx or HAProxy in the foreground, on a configuration that a test gives as text.

use std::{fs, net::TcpStream, path::Path, process::Command};

use tempfile::TempDir;

use crate::{process::Process, wait::eventually};

/// The kinds of temporary file for which nginx wants a directory of its own.
const NGINX_TEMPORARY_KINDS: [&str; 5] = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];

/// A running proxy, which ends when it is dropped.
pub struct FrontProxy {
    pub process: Process,
    /// This holds its configuration, and the files that it would keep under `/var`.
    directory: TempDir,
}

impl FrontProxy {
    /// Starts HAProxy, and waits until it listens on `ready_address`.
    pub async fn haproxy(configuration: &str, ready_address: &str) -> Self {
        let directory = TempDir::new().unwrap();
        let file = directory.path().join("haproxy.cfg");
        fs::write(&file, configuration).unwrap();

        // Without a cap on connections, HAProxy reserves memory for every possible descriptor.
        let mut command = Command::new(program("haproxy"));
        command.args(["-db", "-n", "500", "-f"]).arg(file);
        Self::start(&mut command, directory, ready_address).await
    }

    /// Starts nginx, and waits until it listens on `ready_address`. The logs that the
    /// configuration puts in `/var/log/nginx` go to a directory of the test.
    pub async fn nginx(configuration: &str, ready_address: &str) -> Self {
        let directory = TempDir::new().unwrap();
        let path = directory.path().display();

        let mut http_opening = String::from("\nhttp {\n");
        for kind in NGINX_TEMPORARY_KINDS {
            http_opening += &format!("{kind}_temp_path {path}/{kind};\n");
        }
        let configuration = configuration
            .replace("\nhttp {\n", &http_opening)
            .replace("/var/log/nginx/", &format!("{path}/"));
        let file = directory.path().join("nginx.conf");
        fs::write(&file, configuration).unwrap();

        // As one process, nginx leaves no worker behind when it is killed.
        let foreground = format!("daemon off; master_process off; pid {path}/nginx.pid;");
        let mut command = Command::new(program("nginx"));
        command.args(["-e", "stderr", "-g", &foreground, "-c"]);
        command.arg(file);
        Self::start(&mut command, directory, ready_address).await
    }

    async fn start(command: &mut Command, directory: TempDir, ready_address: &str) -> Self {
        let mut process = Process::spawn(command);
        eventually("the proxy listens", async || {
            let exit = process.child.try_wait().unwrap();
            assert!(exit.is_none(), "the proxy has exited: {}", process.log());
            TcpStream::connect(ready_address).is_ok()
        })
        .await;
        Self { process, directory }
    }

    /// Everything that the proxy has logged so far, to its standard error and to `*.log` files.
    pub fn logs(&self) -> String {
        let mut logs = self.process.log();
        for entry in fs::read_dir(self.directory.path()).unwrap() {
            let path = entry.unwrap().path();
            if path.extension().is_some_and(|extension| extension == "log") {
                logs += &fs::read_to_string(path).unwrap();
            }
        }
        logs
    }
}

/// Finds a program that Debian puts in `/usr/sbin`, which only root has on its search path.
fn program(name: &str) -> String {
    let in_sbin = format!("/usr/sbin/{name}");
    if Path::new(&in_sbin).exists() {
        return in_sbin;
    }
    name.to_owned()
}
