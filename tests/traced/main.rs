//! Checks a deployment that is already running, such as the chart's containers or a kind cluster.
//!
//! ```text
//! traced-suite suite OTLP_LISTEN TURN SIGNALING_1 SIGNALING_2 -- OPERATOR_COMMAND...
//! traced-suite hold SIGNALING
//! ```
//!
//! `suite` runs the traced suite, and then has both published SDKs call through the deployment.
//! `hold` checks that credentials outlive whatever its caller does to the deployment meanwhile.
//! Both read the secret of realm 1 from `REALM_SECRET`, and print `passed` at the end.

use actrix_tests::{
    Cli, Endpoint, GENERATIONS, SdkKind, SdkPair, eventually, ping,
    traces::{self, Receiver},
};
use tokio::task::block_in_place;

#[tokio::main]
async fn main() {
    let secret = std::env::var("REALM_SECRET").unwrap();
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let words: Vec<&str> = arguments.iter().map(String::as_str).collect();

    match words.as_slice() {
        ["suite", otlp, turn, first, second, "--", operator @ ..] => {
            let endpoints = [first, second].map(|address| Endpoint::new(address, &secret));
            let cli = Cli {
                program: operator.iter().map(ToString::to_string).collect(),
                common_flags: vec![],
            };
            traces::suite(&endpoints, &cli, &Receiver::on(otlp)).await;
            call_with_both_sdks(&endpoints, turn);
        }
        ["hold", address] => hold_credentials(&Endpoint::new(address, &secret)).await,
        _ => panic!("see the top of tests/traced/main.rs for the usage"),
    }
    println!("passed");
}

/// Has a node of each SDK call one on the other signaling replica, through the TURN relay.
fn call_with_both_sdks(endpoints: &[Endpoint; 2], turn_address: &str) {
    let echo_mesh = endpoints[0].describe(turn_address);
    let caller_mesh = endpoints[1].describe(turn_address);

    for kind in [SdkKind::Sealed, SdkKind::SignedRelayed] {
        let mut pair = SdkPair::start(kind, &[&echo_mesh, &caller_mesh]);
        pair.call().unwrap();
    }
}

/// Registers an actor of each generation, prints `holding`, and waits for a line of input.
///
/// The actors must then be able to reconnect and renew with the credentials from before.
async fn hold_credentials(endpoint: &Endpoint) {
    let mut actors = Vec::new();
    for type_named in GENERATIONS {
        actors.push(endpoint.actor(&type_named("held")).await);
    }

    println!("holding");
    let mut line = String::new();
    block_in_place(|| std::io::stdin().read_line(&mut line)).unwrap();

    for mut actor in actors {
        eventually("the actor is back", async || {
            actor.reconnect().await.is_ok()
        })
        .await;
        ping(&mut actor).await.unwrap();
        actor.renew().await.unwrap();
    }
}
