//! Two actors find each other through a running `actrix-mesh dev`, and exchange an offer and an
//! answer.
//!
//! Usage: `cargo run --example two_actors [DATA_DIR]`
#![allow(clippy::print_stdout, reason = "it tells its story")]

use std::{env, fs};

use actrix_client::{
    Actor, ActorId, Event, Mesh, Registration, Signal, proto::webrtc::SessionDescription,
};
use anyhow::{Context, Result, bail};
use serde::Deserialize;

/// The realm that `actrix-mesh dev` creates.
const REALM: u32 = 1;
const ECHO_TYPE: &str = "acme:echo:1.0.0";
const CALLER_TYPE: &str = "acme:caller:1.0.0";

/// What `actrix-mesh dev` writes to `dev.json` for its clients.
#[derive(Deserialize)]
struct DevInfo {
    signaling_url: String,
    ais_url: String,
    realm_secret: String,
}

#[tokio::main]
async fn main() -> Result<()> {
    let data_dir = env::args().nth(1).unwrap_or("actrix-data".into());
    let dev = read_dev_info(&data_dir)?;
    let mesh = Mesh::new(&dev.signaling_url, &dev.ais_url)?;

    // Only the callee needs a rule. Once its ACL has let a caller in, it can reply to that caller.
    let registration =
        Registration::new(REALM, ECHO_TYPE, &dev.realm_secret)?.allow(CALLER_TYPE)?;
    let echo = Actor::start(&mesh, &registration).await?;
    let registration = Registration::new(REALM, CALLER_TYPE, &dev.realm_secret)?;
    let caller = Actor::start(&mesh, &registration).await?;

    // Other runs of this example may have echo actors on the same mesh.
    let candidates = caller.handle().route(&ECHO_TYPE.parse()?, 8).await?;
    if !candidates.contains(echo.id()) {
        bail!("the echo actor was not found");
    }
    println!("{} found {}", caller.id(), echo.id());

    let offer = description("an offer");
    caller.handle().relay(echo.id(), &offer).await?;
    let offerer = receive_description(&echo).await?;

    let answer = description("an answer");
    echo.handle().relay(&offerer, &answer).await?;
    receive_description(&caller).await?;
    Ok(())
}

fn read_dev_info(data_dir: &str) -> Result<DevInfo> {
    let file = format!("{data_dir}/dev.json");
    let json =
        fs::read(&file).with_context(|| format!("no {file}; start `actrix-mesh dev` first"))?;
    Ok(serde_json::from_slice(&json)?)
}

/// A signal that carries `sdp`. A real actor gets that text from its WebRTC stack.
fn description(sdp: &str) -> Signal {
    Signal::Description(SessionDescription {
        sdp: sdp.into(),
        ..Default::default()
    })
}

/// Waits for a session description, prints it, and says who sent it.
async fn receive_description(actor: &Actor) -> Result<ActorId> {
    let Event::Signal {
        from,
        signal: Signal::Description(description),
    } = actor.next_event().await?
    else {
        bail!("the relay was refused");
    };

    let receiver = actor.id().actor_type.name();
    let sender = from.actor_type.name();
    println!("{receiver} heard {:?} from {sender}", description.sdp);
    Ok(from)
}
