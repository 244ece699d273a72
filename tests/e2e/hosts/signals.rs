//! Tests the signals that certificate and log hooks send, and secrets that change under a process.

use std::fs;

use actrix_tests::{Dev, assert_contains, eventually, ping};
use rustix::process::Signal;

use super::{faulty_services, log_lines};

const RELOAD_LINE: &str = "reading the secrets and certificates again";

#[tokio::test(flavor = "multi_thread")]
async fn a_reload_signal_logs_one_line_and_every_connection_goes_on() {
    let mut dev = Dev::start(&[]);
    let mut actor = dev.actor("acme:steady:1").await;

    let signals = [
        (Signal::HUP, "SIGHUP"),
        (Signal::USR1, "SIGUSR1"),
        (Signal::USR2, "SIGUSR2"),
    ];
    for (signal, name) in signals {
        dev.process.signal(signal);
        eventually(name, async || !log_lines(&dev, name).is_empty()).await;
        ping(&mut actor).await.unwrap();
    }

    assert_eq!(log_lines(&dev, RELOAD_LINE).len(), signals.len());
    dev.process.terminate().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_secret_that_cannot_be_read_is_one_fault_while_the_old_one_goes_on_working() {
    let dev = Dev::start(&[]);
    // Both ais and turn follow this file.
    let name = actrix_identity::turn::SECRET;
    let path = dev.path("secrets").join(name);
    let secret = dev.secret_file(name);

    // Permissions would not stop a test that runs as root, but nobody can read a directory.
    fs::remove_file(&path).unwrap();
    fs::create_dir(&path).unwrap();
    eventually("the fault is reported", async || {
        !faulty_services(&dev, "Is a directory").await.is_empty()
    })
    .await;
    dev.actor("acme:admitted:1").await;

    fs::remove_dir(&path).unwrap();
    fs::write(&path, secret).unwrap();
    eventually("the fault ends", async || {
        faulty_services(&dev, "secrets").await.is_empty()
    })
    .await;

    let warnings = log_lines(&dev, "Is a directory");
    assert_eq!(warnings.len(), 1, "{warnings:#?}");
    assert_contains(&warnings[0], &path.display().to_string());
}
