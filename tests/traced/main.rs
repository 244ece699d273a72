//! The traced suite against a deployment that is already running, such as containers or kind.
//!
//! Usage: `traced-suite suite OTLP_LISTEN TURN SIGNALING_1 SIGNALING_2 -- OPERATOR_COMMAND...` runs it, and has both
//! published SDKs call through the deployment. `traced-suite hold SIGNALING` registers an actor of each generation,
//! waits for a line on standard input, and then has them reconnect and renew with the credentials from before.
//! The secret of realm 1 is in `REALM_SECRET`.

use actrix_tests::{Cli, Door, GENERATIONS, SdkPair, eventually, ping, traces};

#[tokio::main]
async fn main() {
    let (arguments, secret) = (
        std::env::args().skip(1).collect::<Vec<_>>(),
        std::env::var("REALM_SECRET").unwrap(),
    );
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["suite", otlp, turn, first, second, "--", operator @ ..] => {
            let doors = [first, second].map(|address| Door::new(address, &secret));
            let cli = Cli {
                before: operator.iter().map(ToString::to_string).collect(),
                after: vec![],
            };
            traces::suite(&doors, &cli, &traces::Receiver::on(otlp)).await;
            for kind in ["sealed", "relayed"] {
                SdkPair::start(kind, &[&doors[0].describe(turn), &doors[1].describe(turn)])
                    .call()
                    .unwrap();
            }
        }
        ["hold", address] => {
            let door = Door::new(address, &secret);
            let actors = [
                door.actor(&GENERATIONS[0]("held")).await,
                door.actor(&GENERATIONS[1]("held")).await,
            ];
            println!("holding");
            tokio::task::block_in_place(|| std::io::stdin().read_line(&mut String::new())).unwrap();
            for mut actor in actors {
                eventually("the actor is back", async || {
                    actor.reconnect().await.is_ok()
                })
                .await;
                ping(&mut actor).await.unwrap();
                actor.renew().await.unwrap();
            }
        }
        _ => panic!("see the top of tests/traced/main.rs for the usage"),
    }
    println!("passed");
}
