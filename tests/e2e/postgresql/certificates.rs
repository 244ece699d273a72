//! Certificates, of the server and of the client, are judged as psql judges them, and are read
//! again when they change.

use std::fs;

use actrix_store::Location;
use actrix_tests::{Certificates, Postgres, assert_contains};

use super::{
    beside_psql::{Clients, LOG_LOGINS},
    follower::Follower,
};

/// The options with which `openssl req` makes a key quickly.
const NEW_KEY: &str = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";

/// The settings with which `openssl ca` revokes certificates.
const AUTHORITY_SETTINGS: &str = "[ca]\ndefault_ca = own\n[own]\n\
    database = index\ncrlnumber = number\ncertificate = ca.crt\nprivate_key = ca.key\n\
    default_md = sha256\ndefault_crl_days = 2\n";

/// The server's certificate is from `ca.crt`, and names only `localhost`.
const FROM_AN_AUTHORITY: &str = "
    tls     | $NAME?sslmode=verify-full&sslrootcert=ca.crt
    refused | $IP?sslmode=verify-full&sslrootcert=ca.crt
    tls     | $NAME?sslmode=verify-full&sslrootcert=ca.crt&hostaddr=127.0.0.1
    tls     | $IP?sslmode=verify-ca&sslrootcert=ca.crt
    refused | $IP?sslmode=verify-ca&sslrootcert=other.crt
    refused | $NAME?sslmode=require&sslrootcert=other.crt
    plain   | $NAME?sslrootcert=other.crt
    tls     | $NAME?sslrootcert=missing&sslcert=missing
    refused | $NAME?sslmode=verify-ca&sslrootcert=missing
    refused | $NAME?sslmode=verify-full
    tls     | $NAME?sslmode=verify-full | HOME=$DIR/trusting
    refused | $NAME?sslmode=verify-full | HOME=$DIR/revoking
    tls     | $NAME?sslmode=verify-ca&sslrootcert=ca.crt&sslcrl=empty.crl
    refused | $NAME?sslmode=verify-ca&sslrootcert=ca.crt&sslcrl=revoked/server.crl
    refused | $NAME?sslmode=verify-ca&sslrootcert=ca.crt&sslcrldir=revoked
    # `require` verifies the name too. Without a file, the system's authorities are trusted, but
    # never without the name.
    tls/refused | $IP?sslmode=require&sslrootcert=ca.crt
    refused/tls | $NAME?sslmode=verify-full | SSL_CERT_FILE=ca.crt
    refused     | $IP?sslmode=verify-ca | SSL_CERT_FILE=ca.crt";

const CLIENT_CERTIFICATES: &str = "
    tls     | $IP?user=app&sslcert=app.crt&sslkey=app.key
    tls     | $IP?user=app&sslcert=app.crt&sslkey=app.der
    tls     | $IP?user=app | PGSSLCERT=app.crt PGSSLKEY=app.key
    tls     | $IP?user=app | HOME=$DIR/trusting
    refused | $IP?user=app
    refused | $IP?user=app&sslcert=app.crt&sslkey=other.key
    refused | $IP?user=app&sslcert=other.crt&sslkey=other.key
    refused | $IP?user=app&sslcert=app.crt&sslkey=readable-by-all.key
    tls/refused | $IP?user=app&sslcert=app.crt&sslkey=encrypted.key&sslpassword=secret";

/// The server's certificate names `localhost` only as its common name, and `$ROOT` vouches for it.
const FROM_THE_MANUAL: &str = "
    tls     | $NAME
    tls     | $NAME?ssl_max_protocol_version=TLSv1.2
    tls     | $NAME?sslmode=verify-full&sslrootcert=$ROOT
    tls     | $NAME?sslmode=require&sslrootcert=$ROOT
    tls     | $IP?sslmode=verify-ca&sslrootcert=$ROOT
    refused | $IP?sslmode=verify-full&sslrootcert=$ROOT
    refused | $NAME?sslmode=verify-ca&sslrootcert=other.crt
    refused | $NAME?sslmode=verify-ca&sslrootcert=namesake.crt";

const EXPIRED: &str = "
    tls     | $NAME
    refused | $NAME?sslmode=verify-ca&sslrootcert=ca.crt";

/// Makes the certificates with the commands of PostgreSQL's manual. `other.crt` is an authority
/// with the name of `ca.crt`, and `namesake.crt` has the name of `self.crt`.
fn make_certificates(clients: &Clients) {
    clients.write("authority.cnf", 0o600, AUTHORITY_SETTINGS);
    clients.write("index", 0o600, "");
    clients.write("number", 0o600, "01\n");
    clients.write("names.cnf", 0o600, "subjectAltName = DNS:localhost\n");
    fs::create_dir(clients.path("revoked")).unwrap();

    let sign = "x509 -req -text -CA ca.crt -CAkey ca.key -CAcreateserial";
    clients.openssl(&format!(
        "req -x509 {NEW_KEY} -subj /CN=authority -keyout ca.key -out ca.crt
         req -x509 {NEW_KEY} -subj /CN=authority -keyout other.key -out other.crt
         req -x509 {NEW_KEY} -subj /CN=localhost -keyout namesake.key -out namesake.crt
         req -new -x509 -nodes -text -subj /CN=localhost -keyout server.key -out self.crt
         req -new -key server.key -subj /CN=localhost -out server.csr
         {sign} -in server.csr -extfile names.cnf -out server.crt
         {sign} -in server.csr -out plain.crt
         {sign} -in server.csr -days -1 -out expired.crt
         req -new {NEW_KEY} -subj /CN=app -keyout app.key -out app.csr
         {sign} -in app.csr -out app.crt
         pkey -in app.key -outform DER -out app.der
         pkey -in app.key -aes256 -passout pass:secret -out encrypted.key
         ca -config authority.cnf -gencrl -out empty.crl
         ca -config authority.cnf -revoke server.crt
         ca -config authority.cnf -gencrl -out revoked/server.crl
         rehash revoked"
    ));

    let copies = [
        ["ca.crt", "trusting/.postgresql/root.crt"],
        ["app.crt", "trusting/.postgresql/postgresql.crt"],
        ["app.key", "trusting/.postgresql/postgresql.key"],
        ["ca.crt", "revoking/.postgresql/root.crt"],
        ["revoked/server.crl", "revoking/.postgresql/root.crl"],
    ];
    let text_of = |name: &str| fs::read_to_string(clients.path(name)).unwrap();
    for [from, to] in copies {
        clients.write(to, 0o600, &text_of(from));
    }
    clients.write("readable-by-all.key", 0o644, &text_of("app.key"));
}

/// Starts a server with TLS, at which `mesh` may also log in without it, and `app` only with a
/// certificate from `ca.crt`.
async fn start_server() -> Postgres {
    let postgres = Postgres::start_with(Some(&Certificates::generate()), &LOG_LOGINS).await;
    postgres.database("mesh").await;
    postgres.query("mesh", "CREATE USER app IN ROLE mesh").await;
    let trust_clients = "ALTER SYSTEM SET ssl_ca_file = 'ca.crt'";
    postgres.query("mesh", trust_clients).await;
    postgres.write_access_rules("host all mesh all scram-sha-256\nhostssl all app all cert");
    postgres
}

/// Makes the server present this certificate, and trust the clients of `ca.crt`.
async fn present(postgres: &Postgres, clients: &Clients, certificate: &str) {
    postgres.install("ca.crt", &clients.path("ca.crt"));
    postgres.install("server.key", &clients.path("server.key"));
    postgres.install("server.crt", &clients.path(certificate));
    postgres.reload().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn certificates_are_judged_as_psql_judges_them() {
    let postgres = start_server().await;
    let clients = Clients::of(&postgres);
    make_certificates(&clients);

    present(&postgres, &clients, "server.crt").await;
    clients.compare(&[&postgres], FROM_AN_AUTHORITY);
    clients.compare(&[&postgres], CLIENT_CERTIFICATES);

    let fallen_back = clients.run_ours("$NAME?sslrootcert=other.crt", "");
    assert_contains(fallen_back.stderr, "in plain text");
    let encrypted_key = "$IP?user=app&sslcert=app.crt&sslkey=encrypted.key&sslpassword=secret";
    let refused = clients.run_ours(encrypted_key, "");
    assert!(refused.failed_with("sslpassword"), "{refused:?}");

    for [certificate, root] in [["self.crt", "self.crt"], ["plain.crt", "ca.crt"]] {
        present(&postgres, &clients, certificate).await;
        clients.compare(&[&postgres], &FROM_THE_MANUAL.replace("$ROOT", root));
    }

    present(&postgres, &clients, "expired.crt").await;
    clients.compare(&[&postgres], EXPIRED);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_authority_and_a_new_client_certificate_need_no_restart() {
    let postgres = start_server().await;
    let clients = Clients::of(&postgres);
    make_certificates(&clients);
    present(&postgres, &clients, "server.crt").await;

    let used = tempfile::tempdir().unwrap();
    let take_up = |from: &Clients, name: &str| {
        fs::copy(from.path(name), used.path().join(name)).unwrap();
    };
    for name in ["ca.crt", "app.crt", "app.key"] {
        take_up(&clients, name);
    }
    let url = format!(
        "host=localhost port={} user=app dbname=mesh sslcert={1}/app.crt sslkey={1}/app.key",
        postgres.port,
        used.path().display()
    );
    let location = Location::parse(&url, Some(&used.path().join("ca.crt"))).unwrap();
    let follower = Follower::start(&location).await;

    let renewed = Clients::of(&postgres);
    make_certificates(&renewed);
    present(&postgres, &renewed, "server.crt").await;
    let disconnect = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'";
    postgres.query("postgres", disconnect).await;
    follower.reports("invalid peer certificate").await;

    take_up(&renewed, "ca.crt");
    follower.reports("received fatal alert").await;

    take_up(&renewed, "app.crt");
    take_up(&renewed, "app.key");
    follower.recovers().await;
}
