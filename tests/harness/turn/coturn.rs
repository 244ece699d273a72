//! Starts coturn, the TURN server against which ours is checked and measured.

use std::{
    net::{TcpStream, UdpSocket},
    path::Path,
    process::{Command, Stdio},
};

use crate::{process::Process, wait::eventually};

/// These keep coturn on loopback, without TLS, and its files in its working directory.
const FLAGS: &[&str] = &[
    // This one means that no configuration file is read.
    "-n",
    "--no-cli",
    "--no-tls",
    "--no-dtls",
    "--listening-ip=127.0.0.1",
    "--relay-ip=127.0.0.1",
    "--allow-loopback-peers",
    "--use-auth-secret",
    "--realm=coturn",
    "--no-rfc5780",
    "--no-stdout-log",
    "--simple-log",
    "--log-file=coturn.log",
    "--pidfile=coturn.pid",
    "--userdb=coturn.db",
];

/// Starts Debian's coturn on a loopback port, and waits until it listens on both TCP and UDP.
///
/// It accepts the credentials that are made with `shared_secret`, and writes to `scratch_dir`.
pub async fn coturn(port: u16, shared_secret: &str, scratch_dir: &Path) -> Process {
    let mut command = Command::new("turnserver");
    command
        .args(FLAGS)
        .arg(format!("--listening-port={port}"))
        .arg(format!("--static-auth-secret={shared_secret}"))
        .current_dir(scratch_dir)
        .stdout(Stdio::null());
    let process = Process::spawn(&mut command);

    let address = ("127.0.0.1", port);
    eventually("coturn is up", async || {
        // The UDP port cannot be bound once coturn has it.
        TcpStream::connect(address).is_ok() && UdpSocket::bind(address).is_err()
    })
    .await;
    process
}
