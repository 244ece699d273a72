//! Three parties: Alice delegates to Bob, Bob invokes Carol and broadcasts, and then Alice revokes.
//!
//! It needs a running `actrix-mesh dev`. Given a second data directory, Carol uses that replica.
//!
//! Usage: `cargo run --example delegation [DATA_DIR [OTHER_REPLICAS_DATA_DIR]]`
#![allow(clippy::print_stdout, reason = "it tells its story")]

use std::{env, fs, future::ready, time::Duration};

use actrix_client::{Mesh, Registration};
use actrix_nuactor::{
    Actor, Behaviour, Message, Node, Security,
    capability::{Action, Did, Grant, KeyKind, Path, PrivateKey, SECOND, Token},
};
use actrix_time::Clock;
use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use tokio::sync::mpsc;

/// The realm that `actrix-mesh dev` creates.
const REALM: u32 = 1;
/// The capability that Alice delegates. It implies the next two.
const SHOP: &str = "/shop";
/// Carol's behaviour that answers an order.
const ORDER: &str = "/shop/order";
/// Carol's behaviour that takes a broadcast notice.
const NOTICE: &str = "/shop/notice";
/// Carol's behaviour that installs a revocation.
const REVOKE: &str = "/revoke";
/// The topic to which notices are broadcast.
const NEWS: &str = "/news";

const REPLY_TIMEOUT: Duration = Duration::from_secs(10);
/// How long Bob waits for a reply that will not come, since a refused sender is never told.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);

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
    let carols_data_dir = env::args().nth(2).unwrap_or(data_dir.clone());
    let order: Path = ORDER.parse()?;
    let notice: Path = NOTICE.parse()?;
    let revoke: Path = REVOKE.parse()?;
    let news: Path = NEWS.parse()?;

    let alices_key = PrivateKey::generate(KeyKind::Ed25519);
    let bobs_key = PrivateKey::generate(KeyKind::Secp256k1);
    let carols_key = PrivateKey::generate(KeyKind::Ed25519);
    let alice = start_party(&data_dir, "alice", alices_key.clone()).await?;
    let bob = start_party(&data_dir, "bob", bobs_key).await?;
    let carol = start_party(&carols_data_dir, "carol", carols_key).await?;

    // Carol trusts Alice, and has never heard of Bob.
    trust(&carol, alices_key.did())?;
    carol.add_behaviour(Behaviour::new(order.clone(), answer_order))?;
    accept_revocations(&carol)?;
    let mut notices = subscribe_to_notices(&carol).await?;

    let delegation = delegate_shop(&alices_key, &bob)?;
    println!("Alice delegates /shop and the topic /news to Bob");

    let reply = bob
        .invoke(carol.handle(), &order, &"teapot", REPLY_TIMEOUT)
        .await?;
    println!("Carol replies: {}", reply.payload::<String>()?);

    bob.publish(&news, &notice, &"teapots are back").await?;
    let heard = notices.recv().await.context("Carol has stopped")?;
    println!("Carol hears: {}", heard.payload::<String>()?);

    let revocation = delegation.revocation(&alices_key)?.to_json();
    let reply = alice
        .invoke(carol.handle(), &revoke, &revocation, REPLY_TIMEOUT)
        .await?;
    ensure!(reply.payload::<bool>()?, "Carol refused the revocation");
    println!("Alice revokes");

    let mut dropped = carol.dropped();
    let outcome = bob
        .invoke(carol.handle(), &order, &"cup", REFUSAL_TIMEOUT)
        .await;
    ensure!(outcome.is_err(), "Bob was still served");
    println!("Carol drops the order: {}", dropped.recv().await?);

    bob.publish(&news, &notice, &"cups too").await?;
    println!("Carol drops the broadcast: {}", dropped.recv().await?);
    Ok(())
}

/// The time in Unix nanoseconds, as capabilities count it.
fn now() -> u64 {
    Clock::system().unix_nanos()
}

/// Connects a node of its own to the mesh of `data_dir`, and starts one actor on it.
async fn start_party(data_dir: &str, name: &str, key: PrivateKey) -> Result<Actor> {
    let json = fs::read(format!("{data_dir}/dev.json")).context("start `actrix-mesh dev` first")?;
    let dev: DevInfo = serde_json::from_slice(&json)?;
    let mesh = Mesh::new(&dev.signaling_url, &dev.ais_url)?;

    let registration = Registration::new(REALM, &format!("example:{name}:1"), &dev.realm_secret)?;
    let client = actrix_client::Actor::start(&mesh, &registration).await?;
    let node = Node::new(client).await?;

    let actor = node.actor(Security::new(key), name);
    actor.start()?;
    Ok(actor)
}

/// Has `actor` trust `root` with everything.
fn trust(actor: &Actor, root: &Did) -> Result<()> {
    let security = actor.security();
    security.anchors(|anchors| anchors.add_root(root.clone()))?;
    Ok(())
}

/// Delegates the shop and the news topic to `delegate` for an hour, and gives the delegation.
fn delegate_shop(issuer: &PrivateKey, delegate: &Actor) -> Result<Token> {
    let security = delegate.security();
    let expires_at = now() + 3600 * SECOND;
    let grant = Grant {
        topics: vec![NEWS.parse()?],
        ..Grant::new(
            Action::Delegate,
            security.did(),
            &[SHOP.parse()?],
            expires_at,
        )
    };
    let delegation = Token::issue(issuer, grant, None)?;

    // The delegate's messages carry tokens that are chained on its provide anchors.
    security.anchors(|anchors| anchors.add_provide(delegation.clone(), now()))?;
    Ok(delegation)
}

/// Handles an order. If the reply cannot be sent, the customer's invocation times out.
async fn answer_order(message: Message) {
    let item: String = message.payload().unwrap_or_default();
    _ = message.reply(&format!("one {item}, coming up")).await;
}

/// Subscribes `actor` to the news, and gives the notices that it accepts.
async fn subscribe_to_notices(actor: &Actor) -> Result<mpsc::Receiver<Message>> {
    let news: Path = NEWS.parse()?;
    let (sender, notices) = mpsc::channel(8);
    let pass_on = move |message: Message| {
        _ = sender.try_send(message);
        ready(())
    };

    actor.add_behaviour(Behaviour::new(NOTICE.parse()?, pass_on).for_topic(news.clone()))?;
    actor.subscribe(&news).await?;
    Ok(notices)
}

/// Has `actor` install the revocations that it is sent, and reply whether that worked.
fn accept_revocations(actor: &Actor) -> Result<()> {
    let security = actor.security().clone();
    let handler = move |message: Message| {
        let is_installed = install_revocation(&security, &message).is_ok();
        async move {
            _ = message.reply(&is_installed).await;
        }
    };

    actor.add_behaviour(Behaviour::new(REVOKE.parse()?, handler))?;
    Ok(())
}

/// Adds the revocation in the payload of `message` to the anchors of `security`.
fn install_revocation(security: &Security, message: &Message) -> Result<()> {
    let revocation = Token::from_json(&message.payload::<String>()?)?;
    security.anchors(|anchors| anchors.add_revocation(revocation, now()))?;
    Ok(())
}
