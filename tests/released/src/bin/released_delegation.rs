//! Three parties: Alice delegates to Bob, Bob invokes Carol and broadcasts, and then Alice revokes.
//!
//! Usage: `cargo run --example delegation [DATA_DIR [OTHER_REPLICAS_DATA_DIR]]`
#![allow(clippy::print_stdout, reason = "it tells its story")]

use std::time::Duration;

use actrix_client::{Mesh, Registration};
use actrix_host::Clock;
use actrix_nuactor::{
    Actor, Behaviour, Message, Node, Security,
    capability::{Action, Grant, KeyKind, Path, PrivateKey, SECOND, Token},
};
use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tokio::sync::mpsc;

async fn party(data_dir: &str, name: &str, key: PrivateKey) -> Result<Actor> {
    let dev = std::fs::read(format!("{data_dir}/dev.json")).context("start `actrix-mesh dev` first")?;
    let dev: Value = serde_json::from_slice(&dev)?;
    let text = |field: &str| dev[field].as_str().unwrap_or_default();
    let registration = Registration::new(1, &format!("example:{name}:1"), text("realm_secret"))?;
    let on_mesh =
        actrix_client::Actor::start(&Mesh::new(text("signaling_url"), text("ais_url"))?, &registration).await?;
    let actor = Node::new(on_mesh).await?.actor(Security::new(key), name);
    actor.start()?;
    Ok(actor)
}

#[tokio::main]
async fn main() -> Result<()> {
    let first = std::env::args().nth(1).unwrap_or("actrix-data".into());
    let second = std::env::args().nth(2).unwrap_or(first.clone());
    let now = || Clock::system().unix_nanos();
    let [shop, order, notice, news, revoke]: [Path; 5] =
        ["/shop".parse()?, "/shop/order".parse()?, "/shop/notice".parse()?, "/news".parse()?, "/revoke".parse()?];

    let alices_key = PrivateKey::generate(KeyKind::Ed25519);
    let alice = party(&first, "alice", alices_key.clone()).await?;
    let bob = party(&first, "bob", PrivateKey::generate(KeyKind::Secp256k1)).await?;
    let carol = party(&second, "carol", PrivateKey::generate(KeyKind::Ed25519)).await?;

    // Carol trusts Alice, and has never heard of Bob.
    carol.security().anchors(|anchors| anchors.add_root(alices_key.did().clone()))?;
    carol.add_behaviour(Behaviour::new(order.clone(), |message: Message| async move {
        let item: String = message.payload().unwrap_or_default();
        _ = message.reply(&format!("one {item}, coming up")).await;
    }))?;
    let (heard, mut notices) = mpsc::channel(8);
    let hear = move |message: Message| std::future::ready(_ = heard.try_send(message));
    carol.add_behaviour(Behaviour::new(notice.clone(), hear).for_topic(news.clone()))?;
    carol.subscribe(&news).await?;
    let carols_security = carol.security().clone();
    carol.add_behaviour(Behaviour::new(revoke.clone(), move |message: Message| {
        let revocation = message.payload::<String>().ok().and_then(|json| Token::from_json(&json).ok());
        let installed = revocation
            .is_some_and(|token| carols_security.anchors(|anchors| anchors.add_revocation(token, now())).is_ok());
        async move { _ = message.reply(&installed).await }
    }))?;

    let grant = Grant {
        topics: vec![news.clone()],
        ..Grant::new(Action::Delegate, bob.security().did(), &[shop], now() + 3600 * SECOND)
    };
    let delegation = Token::issue(&alices_key, grant, None)?;
    bob.security().anchors(|anchors| anchors.add_provide(delegation.clone(), now()))?;
    println!("Alice delegates /shop and the topic /news to Bob");

    let patience = Duration::from_secs(10);
    println!("Carol replies: {}", bob.invoke(carol.handle(), &order, &"teapot", patience).await?.payload::<String>()?);
    bob.publish(&news, &notice, &"teapots are back").await?;
    println!("Carol hears: {}", notices.recv().await.context("Carol has stopped")?.payload::<String>()?);

    let revocation = delegation.revocation(&alices_key)?.to_json();
    ensure!(
        alice.invoke(carol.handle(), &revoke, &revocation, patience).await?.payload::<bool>()?,
        "Carol refused the revocation"
    );
    println!("Alice revokes");
    let mut dropped = carol.dropped();
    ensure!(bob.invoke(carol.handle(), &order, &"cup", Duration::from_secs(2)).await.is_err(), "Bob was still served");
    println!("Carol drops the order: {}", dropped.recv().await?);
    bob.publish(&news, &notice, &"cups too").await?;
    println!("Carol drops the broadcast: {}", dropped.recv().await?);
    Ok(())
}
