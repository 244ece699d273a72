//! The mesh works through PgBouncer in transaction mode, and leaves its other clients nothing.

use actrix_tests::{Dev, Postgres, servers::PgBouncer};
use futures_util::future::join_all;
use tokio_postgres::{NoTls, SimpleQueryMessage};

/// What a client could have left on a server connection. PgBouncer itself sets the two that are
/// left out, for each client.
const SESSION_STATE: &str = "BEGIN; \
    SELECT name FROM pg_settings \
        WHERE source = 'session' AND name NOT IN ('application_name', 'client_encoding') \
    UNION ALL SELECT name FROM pg_prepared_statements \
    UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory'";

#[tokio::test(flavor = "multi_thread")]
async fn pgbouncer_in_transaction_mode_needs_no_setting_and_keeps_no_state() {
    let postgres = Postgres::start(None).await;
    postgres.database("mesh").await;
    let pooler = PgBouncer::start(&postgres).await;
    let url = pooler.url("mesh");
    let dev = Dev::start(&[&format!("store.url={url}"), "limits.rate=off"]);

    for _ in 0..10 {
        join_all((0..3).map(|_| dev.actor("acme:a:1"))).await;
    }
    dev.cli.fails("realm suspend 99", "realm list");
    dev.cli.ok("check");
    let log = dev.process.log();
    assert!(!log.contains("needs an operator"), "{log}");

    // Each open transaction holds another of the server connections, so this sees them all.
    let mut clients = Vec::new();
    for _ in 0..PgBouncer::POOL_SIZE {
        let (client, driver) = tokio_postgres::connect(&url, NoTls).await.unwrap();
        tokio::spawn(driver);

        for message in client.simple_query(SESSION_STATE).await.unwrap() {
            if let SimpleQueryMessage::Row(row) = message {
                panic!("{:?} was left on a server connection", row.get(0));
            }
        }
        clients.push(client);
    }
}
