//! Two actors find each other through a running `actrix-mesh dev`, and exchange an offer and an answer.
//!
//! Usage: `cargo run --example two_actors [DATA_DIR]`
#![allow(clippy::print_stdout, reason = "it tells its story")]

use actrix_client::{Actor, Event, Mesh, Registration, Signal, proto::webrtc::SessionDescription};
use anyhow::{Context, Result, bail};
use serde_json::Value;

fn description(sdp: &str) -> Signal {
    Signal::Description(SessionDescription { sdp: sdp.into(), ..Default::default() })
}

async fn hear(actor: &Actor) -> Result<actrix_client::ActorId> {
    let Event::Signal { from, signal: Signal::Description(heard) } = actor.next_event().await? else {
        bail!("the relay was refused")
    };
    println!("{} heard {:?} from {}", actor.id().actor_type.name(), heard.sdp, from.actor_type.name());
    Ok(from)
}

#[tokio::main]
async fn main() -> Result<()> {
    let file = format!("{}/dev.json", std::env::args().nth(1).unwrap_or("actrix-data".into()));
    let dev: Value = serde_json::from_slice(
        &std::fs::read(&file).with_context(|| format!("no {file}; start `actrix-mesh dev` first"))?,
    )?;
    let text = |field: &str| dev[field].as_str().unwrap_or_default();
    let mesh = Mesh::new(text("signaling_url"), text("ais_url"))?;

    // Only the callee needs a rule: whoever it admits may be answered.
    let echo = Actor::start(
        &mesh,
        &Registration::new(1, "acme:echo:1.0.0", text("realm_secret"))?.allow("acme:caller:1.0.0")?,
    )
    .await?;
    let caller = Actor::start(&mesh, &Registration::new(1, "acme:caller:1.0.0", text("realm_secret"))?).await?;

    let found = caller.connection().await.route(&echo.id().actor_type, 8).await?;
    let found = found.iter().find(|id| *id == echo.id()).context("the echo actor was not found")?;
    println!("{} found {found}", caller.id());

    caller.connection().await.relay(found, &description("an offer")).await?;
    let asker = hear(&echo).await?;
    echo.connection().await.relay(&asker, &description("an answer")).await?;
    hear(&caller).await.map(drop)
}
