//! What is promised to programs that use the library crates.

use std::process::Command;

use actrix_tests::{Cli, Dev, assert_contains, built, repository};

#[tokio::test(flavor = "multi_thread")]
async fn the_examples_of_the_first_release_still_run() {
    let dev = Dev::start(&[]);
    let run = |program: &str| {
        let output = Cli::output(Command::new(built(program)).arg(dev.path("")));
        assert_eq!(output.code, 0, "{output:#?}");
        output.stdout
    };

    assert_contains(
        run("released_two_actors"),
        "caller heard \"an answer\" from echo",
    );
    let delegation = run("released_delegation");
    assert_contains(&delegation, "replies: one teapot");
    assert_contains(&delegation, "drops the order: rule 3");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_user_of_the_client_compiles_no_server() {
    let mut command = Command::new(env!("CARGO"));
    command
        .args(["tree", "--offline", "--package", "actrix-nuactor"])
        .args([
            "--edges",
            "normal",
            "--prefix",
            "none",
            "--format",
            "{p} [{f}]",
        ])
        .current_dir(repository());
    let tree = Cli::output(&mut command).stdout;

    assert_contains(&tree, "actrix-client ");
    for line in tree.lines() {
        let (name, rest) = line.split_once(' ').unwrap();
        assert!(!["actrix-host", "axum", "tonic"].contains(&name), "{line}");
        assert!(
            !name.starts_with("hyper") || !rest.contains("server"),
            "{line}"
        );
    }
}
