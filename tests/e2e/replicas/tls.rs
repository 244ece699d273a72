//! A mesh that uses TLS everywhere: to PostgreSQL and Redis, between services, and to actors.

use std::path::Path;

use actrix_client::{Connection, Error, Mesh};
use actrix_tests::{Certificates, Cli, Dev, Postgres, Redis, eventually, free_port, ping};
use tempfile::TempDir;

use crate::support::files::copy_recursively;

/// PostgreSQL and Redis, both of which serve TLS with the same certificate.
struct TlsServers {
    _redis: Redis,
    redis_tls_port: u16,
    postgres: Postgres,
    certificates: Certificates,
}

impl TlsServers {
    async fn start() -> Self {
        let certificates = Certificates::generate();
        let redis_tls_port = free_port();
        let postgres = Postgres::start(Some(&certificates)).await;

        let certificate_file = certificates.path("tls.crt");
        let key_file = certificates.path("tls.key");
        let redis_config = format!(
            "tls-port {redis_tls_port}\n\
             tls-cert-file {certificate_file}\n\
             tls-key-file {key_file}\n\
             tls-auth-clients no"
        );

        Self {
            _redis: Redis::start_with(&redis_config).await,
            redis_tls_port,
            postgres,
            certificates,
        }
    }

    /// The URL of Redis's TLS port. It names a database other than the default one.
    fn redis_url(&self) -> String {
        let password = Redis::PASSWORD;
        let port = self.redis_tls_port;
        format!("rediss://:{password}@localhost:{port}/3")
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_link_takes_tls_and_certificates_change_without_a_restart() {
    let public_certificates = Certificates::generate();
    let servers = TlsServers::start().await;
    let hop_secrets = secrets_with_new_authority();
    let next_hop_secrets = secrets_with_new_authority();

    let ais_database = servers.postgres.database("ais").await;
    let ks_database = servers.postgres.database("ks").await;
    let store_setting = format!("store.url={ais_database}?sslmode=verify-full");
    let servers_ca_file = servers.certificates.path("ca.crt");
    let dev = Dev::start(&[
        &store_setting,
        &format!("ks.store_url={ks_database}"),
        &format!("store.ca_file={servers_ca_file}"),
        &format!("cache.url={}", servers.redis_url()),
        &format!("cache.ca_file={servers_ca_file}"),
        &format!("hops.tls_dir={}/tls", hop_secrets.path().display()),
        &format!("signaling.tls_dir={}", public_certificates.path("")),
        &format!("public.ca_file={}", public_certificates.path("ca.crt")),
    ]);

    dev.cli.ok("check");
    assert_eq!(dev.metrics().await.sum("redis_connected", &[]), 5.0);
    assert_ks_has_its_database_to_itself(&servers.postgres).await;

    // The operator is refused without TLS, and with the certificates of another authority.
    let without_tls = "realm list --set hops.tls_dir=";
    dev.cli.fails(without_tls, "cannot reach ais");
    let with_next_authority = format!(
        "realm list --set hops.tls_dir={}/tls",
        next_hop_secrets.path().display()
    );
    dev.cli.fails(&with_next_authority, "certificate");

    assert_ais_does_not_start_without_the_ca_file(&store_setting, hop_secrets.path());

    let mut actor = register_over_tls(&dev, &public_certificates, "acme:a:1")
        .await
        .unwrap();

    public_certificates.replace();
    copy_recursively(&next_hop_secrets.path().join("tls"), hop_secrets.path());
    eventually("the new certificates are served", async || {
        if dev.cli.run(&with_next_authority).code != 0 {
            return false;
        }
        let outcome = register_over_tls(&dev, &public_certificates, "acme+a").await;
        outcome.is_ok()
    })
    .await;

    // The connection that was made under the old certificate is still open.
    ping(&mut actor).await.unwrap();
}

/// A new directory of secrets, with an authority and certificates for the hops under `tls`.
fn secrets_with_new_authority() -> TempDir {
    let directory = TempDir::new().unwrap();
    let setting = format!("secrets.dir={}", directory.path().display());
    Cli::with_settings(&[setting]).ok("secrets init --tls");
    directory
}

/// Asserts that the database `ks` has the tables of ks, and none of ais.
async fn assert_ks_has_its_database_to_itself(postgres: &Postgres) {
    let query = "SELECT DISTINCT left(tablename, 3) FROM pg_tables WHERE schemaname = 'public'";
    let table_prefixes = postgres.query("ks", query).await;
    assert_eq!(table_prefixes, ["ks_"]);
}

/// Asserts that ais checks the database's certificate, by starting it without `store.ca_file`.
fn assert_ais_does_not_start_without_the_ca_file(store_setting: &str, secrets_dir: &Path) {
    let secrets_setting = format!("secrets.dir={}", secrets_dir.display());
    let cli = Cli::with_settings(&[
        store_setting,
        &secrets_setting,
        "ais.listen=127.0.0.1:0",
        "ops.listen=127.0.0.1:0",
    ]);
    cli.fails("serve ais", "certificate");
}

/// Registers and connects an actor that trusts only the present authority of these certificates.
async fn register_over_tls(
    dev: &Dev,
    certificates: &Certificates,
    actor_type: &str,
) -> Result<Connection, Error> {
    let signaling_url = dev.announced_text("/signaling_url");
    let ais_url = dev.announced_text("/ais_url");
    let ca_file = certificates.path("ca.crt");
    let mesh = Mesh::trusting(signaling_url, ais_url, Some(Path::new(&ca_file))).unwrap();

    Connection::register(&mesh, &dev.registration(actor_type)).await
}
