//! A Redis that demands a client certificate, as it does by default, and files that are renewed.

use std::{fs, process::Command};

use actrix_tests::{Certificates, Cli, Dev, Redis, assert_contains, eventually, free_port};
use tempfile::TempDir;

use super::mesh::{FAULT_BEGAN, log_lines, wait_until_faults_end};

/// ks, ais, signaling and turn each report their own faults.
const SERVICES: usize = 4;

/// A Redis that serves TLS, and trusts the authority of its own certificate for clients.
struct TlsRedis {
    redis: Redis,
    certificates: Certificates,
    tls_port: u16,
    url_setting: String,
}

impl TlsRedis {
    async fn start() -> Self {
        let certificates = Certificates::generate();
        let port = free_port();

        Self {
            redis: Redis::start_with(&tls_config(port, &certificates)).await,
            certificates,
            tls_port: port,
            url_setting: format!("cache.url=rediss://:{}@localhost:{port}", Redis::PASSWORD),
        }
    }

    /// Has the server read its certificate again, trust `client_ca_file`, and drop its clients.
    async fn reload(&self, client_ca_file: &str) {
        let command = format!("CONFIG SET tls-ca-cert-file {client_ca_file}");
        self.redis.run::<()>(&command).await;
        self.redis.run::<()>("CLIENT KILL USER default").await;
    }
}

/// The lines with which a server or a sentinel serves TLS on `port`.
fn tls_config(port: u16, certificates: &Certificates) -> String {
    format!(
        "tls-port {port}\ntls-cert-file {}\ntls-key-file {}\ntls-ca-cert-file {}",
        certificates.path("tls.crt"),
        certificates.path("tls.key"),
        certificates.path("ca.crt"),
    )
}

/// Waits until each service has warned of `faults` faults, and asserts the cause of the last ones.
async fn assert_latest_fault(dev: &Dev, faults: usize, cause: &str) {
    eventually(cause, async || {
        log_lines(&dev.process, FAULT_BEGAN).len() >= faults * SERVICES
    })
    .await;

    let warnings = log_lines(&dev.process, FAULT_BEGAN);
    assert_eq!(warnings.len(), faults * SERVICES, "{warnings:#?}");
    for warning in warnings.iter().rev().take(SERVICES) {
        assert_contains(warning, cause);
    }
}

async fn wait_until_connected(dev: &Dev) {
    eventually("every connection is open", async || {
        dev.metrics().await.sum("redis_connected", &[]) == 5.0
    })
    .await;
    wait_until_faults_end(&dev.process).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_missing_client_certificate_is_named_with_its_settings() {
    let server = TlsRedis::start().await;
    let ca_setting = format!("cache.ca_file={}", server.certificates.path("ca.crt"));

    let dev = Dev::start(&[&server.url_setting, &ca_setting]);

    assert_latest_fault(&dev, 1, "set cache.cert_file and cache.key_file").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_certificate_works_and_it_and_the_authority_change_without_a_restart() {
    let server = TlsRedis::start().await;
    let files = TempDir::new().unwrap();
    let path = |name: &str| files.path().join(name).display().to_string();
    for name in ["ca.crt", "tls.crt", "tls.key"] {
        fs::copy(server.certificates.path(name), path(name)).unwrap();
    }
    fs::copy(path("ca.crt"), path("first-ca.crt")).unwrap();

    let dev = Dev::start(&[
        &server.url_setting,
        &format!("cache.ca_file={}", path("ca.crt")),
        &format!("cache.cert_file={}", path("tls.crt")),
        &format!("cache.key_file={}", path("tls.key")),
    ]);
    wait_until_connected(&dev).await;

    // The server's certificate moves to a new authority.
    server.certificates.replace();
    server.reload(&path("first-ca.crt")).await;
    assert_latest_fault(&dev, 1, "is not trusted").await;
    fs::copy(server.certificates.path("ca.crt"), path("ca.crt")).unwrap();
    wait_until_connected(&dev).await;

    // The server then accepts only a certificate as plain `openssl` makes it.
    let key = path("new.key");
    let request = path("new.csr");
    let certificate = path("new.crt");
    openssl(&format!(
        "req -newkey rsa:2048 -nodes -subj /CN=mesh -keyout {key} -out {request}"
    ));
    openssl(&format!(
        "x509 -req -days 365 -in {request} -signkey {key} -out {certificate}"
    ));
    server.reload(&certificate).await;
    assert_latest_fault(&dev, 2, "does not accept the client certificate").await;
    fs::copy(key, path("tls.key")).unwrap();
    fs::copy(certificate, path("tls.crt")).unwrap();
    wait_until_connected(&dev).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_client_certificate_is_shown_to_the_sentinel_and_to_its_master() {
    let master = TlsRedis::start().await;
    let certificates = &master.certificates;
    let port = free_port();
    let password = Redis::PASSWORD;
    let config = format!(
        "{}\ntls-replication yes\n\
         sentinel monitor mesh 127.0.0.1 {} 1\n\
         sentinel auth-pass mesh {password}",
        tls_config(port, certificates),
        master.tls_port,
    );
    let _sentinel = Redis::start_sentinel(&config).await;

    let url = format!("rediss+sentinel://:{password}@localhost:{port}/mesh");
    let dev = Dev::start(&[
        &format!("cache.url={url}?sentinel_password={password}"),
        &format!("cache.ca_file={}", certificates.path("ca.crt")),
        &format!("cache.cert_file={}", certificates.path("tls.crt")),
        &format!("cache.key_file={}", certificates.path("tls.key")),
    ]);

    wait_until_connected(&dev).await;
}

fn openssl(arguments: &str) {
    let output = Cli::output(Command::new("openssl").args(arguments.split(' ')));
    assert_eq!(output.code, 0, "{output:#?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn unusable_files_are_refused_at_the_start_with_the_setting_to_blame() {
    let ours = Certificates::generate();
    let others = Certificates::generate();
    let certificate = ours.path("tls.crt");
    let key = ours.path("tls.key");

    let assert_refused = |scheme: &str, cert_file: &str, key_file: &str, words: &str| {
        let cli = Cli::with_settings(&[
            format!("cache.url={scheme}://127.0.0.1:1"),
            format!("cache.cert_file={cert_file}"),
            format!("cache.key_file={key_file}"),
        ]);
        cli.fails("config check", words);
    };

    assert_refused("rediss", &certificate, "", "it needs cache.key_file");
    assert_refused("rediss", "", &key, "it needs cache.cert_file");
    assert_refused(
        "rediss",
        &key,
        &key,
        "cache.cert_file: it holds no certificate",
    );
    assert_refused(
        "rediss",
        &certificate,
        &certificate,
        "cache.key_file: it holds no",
    );
    assert_refused(
        "rediss",
        &certificate,
        &others.path("tls.key"),
        "it is not the key of",
    );
    assert_refused(
        "rediss",
        &certificate,
        &ours.path("missing"),
        "No such file",
    );
    assert_refused("redis", &certificate, &key, "must start with rediss://");
}
