//! A relayed call goes on while the operator changes what the relay runs on, or shuts it down.

use std::{path::Path, process::Stdio, time::Duration};

use actrix_http::Remote;
use actrix_tests::{Certificates, Dev, Process, eventually, free_address, turn::Client};
use rustix::process::Signal;

use super::codes::INSUFFICIENT_CAPACITY;

/// How often the call sends a packet while one of the operator's commands runs.
const PACKET_INTERVAL: Duration = Duration::from_millis(5);

/// How soon the process must exit after the call has ended. It is well below the shutdown deadline.
const EXIT_TIMEOUT: Duration = Duration::from_secs(10);

#[tokio::test(flavor = "multi_thread")]
async fn a_call_survives_new_keys_and_secrets_and_sigterm_lets_it_finish() {
    let certificates = Certificates::generate();
    let tls_address = free_address();
    let mut dev = Dev::start(&[
        "shutdown.deadline=30s",
        "turn.ports=11000-11002",
        &format!("turn.tls_listen={tls_address}"),
        &format!("turn.tls_dir={}", certificates.path("")),
    ]);
    let signed = dev.actor("acme:a:1").await;
    let sealed = dev.actor("acme+a").await;
    let mut caller = Client::udp(dev.turn(), signed.identity());
    let mut callee = Client::udp(dev.turn(), sealed.identity());
    let mut third = Client::udp(dev.turn(), signed.identity());
    let mut latecomer = Client::udp(dev.turn(), signed.identity());

    // The call takes two of the three ports.
    caller.open_channel_to(&mut callee);
    third.allocate().unwrap();
    assert_eq!(latecomer.allocate(), Err(INSUFFICIENT_CAPACITY));
    third.release().unwrap();

    certificates.replace();
    let tls_port = trusting_only(&certificates, &tls_address);
    eventually("the new certificate is served", async || {
        caller.assert_reaches(&mut callee);
        tls_port.connect().await.is_ok()
    })
    .await;

    for command in ["keys rotate", "secrets rotate turn --wait 1100ms"] {
        assert_call_goes_on_during(&dev, command, &mut caller, &mut callee);
    }
    latecomer
        .allocate()
        .expect("the previous secret is still accepted");
    latecomer.release().unwrap();

    dev.process.signal(Signal::TERM);
    eventually("it is draining", async || {
        is_allocation_refused(&mut latecomer)
    })
    .await;
    callee.assert_reaches(&mut caller);

    caller.release().unwrap();
    callee.release().unwrap();
    let status = dev.process.exits_within(EXIT_TIMEOUT).await;
    assert!(status.success());
}

/// A TLS client of `address` that trusts only the present authority of these certificates.
fn trusting_only(certificates: &Certificates, address: &str) -> Remote {
    let ca_file = certificates.path("ca.crt");
    Remote::new(&format!("https://{address}"), Some(Path::new(&ca_file))).unwrap()
}

/// Runs one of the operator's commands, and asserts that packets arrive for as long as it runs.
fn assert_call_goes_on_during(dev: &Dev, command: &str, caller: &mut Client, callee: &mut Client) {
    let mut running = Process::spawn(dev.cli.command(command).stdout(Stdio::null()));
    while running.child.try_wait().unwrap().is_none() {
        caller.assert_reaches(callee);
        std::thread::sleep(PACKET_INTERVAL);
    }
}

/// Whether the relay takes no new allocation. One that it does grant is given up at once.
fn is_allocation_refused(client: &mut Client) -> bool {
    match client.allocate() {
        Ok(_) => {
            _ = client.release();
            false
        }
        Err(code) => code == INSUFFICIENT_CAPACITY,
    }
}
