//! How long `import-actrix` takes for 100,000 actors, into each kind of store.

use std::time::Instant;

use actrix_proto::{
    Message,
    actr::{ServiceSpec, service_spec::Protobuf},
};
use actrix_tests::{Cli, Postgres, actrix::ActrixSite};
use tempfile::TempDir;

const ACTORS: u32 = 100_000;
const PROTO_FILE_BYTES: usize = 1000;

pub(crate) async fn run() {
    let site = ActrixSite::create();
    site.add_many_actors(ACTORS, &spec().encode_to_vec());
    let postgres = Postgres::start(None).await;
    let postgres_url = postgres.database("mesh").await;

    println!("{ACTORS} actors, each with a spec of {PROTO_FILE_BYTES} bytes");
    measure(&site, "SQLite", "");
    measure(&site, "PostgreSQL", &postgres_url);
}

fn spec() -> ServiceSpec {
    ServiceSpec {
        name: "phone".into(),
        protobufs: vec![Protobuf {
            content: "x".repeat(PROTO_FILE_BYTES),
            ..Protobuf::default()
        }],
        ..ServiceSpec::default()
    }
}

/// Times a first import into the store at `store_url`, and then a second that finds no change.
fn measure(site: &ActrixSite, store_name: &str, store_url: &str) {
    let data_dir = TempDir::new().unwrap();
    let cli = Cli::new([
        format!("--data-dir={}", data_dir.path().display()),
        format!("--set=store.url={store_url}"),
    ]);

    for (run, expected_outcome) in [("first", "new"), ("again", "unchanged")] {
        let started = Instant::now();
        let report = cli.json(&site.import_command());
        let seconds = started.elapsed().as_secs_f64();

        assert_eq!(report["actors"][expected_outcome], ACTORS);
        println!("{store_name:12}{run:8}{seconds:6.1} s");
    }
}
