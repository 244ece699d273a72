//! The flows of `check` that go through signaling or the operator. Each fails with what went wrong.

use std::time::Duration;

use actrix_client::{Connection, Credential, Event, Identity, KeyId, Mesh};
use actrix_operator::{KeysCommand, Operator, ReplicaMetrics};
use actrix_rpc::Party;
use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::pair::{Pair, next_event};

/// The code with which the mesh refuses a credential that does not verify.
const UNAUTHORIZED: u16 = 401;

/// How often an actor renews before it gives up on getting the new key. Every ais replica hears
/// of a new key within a second, and these attempts take twice that.
const MAX_RENEWALS_FOR_NEW_KEY: u32 = 20;
const RENEWAL_INTERVAL: Duration = Duration::from_millis(100);

/// At least one replica of `service` is ready. One is enough for the other flows, and just after
/// an upgrade DNS still lists replicas that have gone.
pub(super) async fn readiness(operator: &Operator, service: Party) -> Result<()> {
    let mut last_problem = anyhow!("it has no replica");
    for replica in operator.survey(service).await {
        match ensure_ready(replica) {
            Ok(()) => return Ok(()),
            Err(problem) => last_problem = problem,
        }
    }
    Err(last_problem)
}

fn ensure_ready(replica: ReplicaMetrics) -> Result<()> {
    let address = replica.address;
    let unready = replica.metrics?.unready;
    ensure!(unready.is_empty(), "the replica at {address} is {unready}");
    Ok(())
}

/// The caller's real credential works, and the same one with a bit changed does not.
pub(super) async fn authentication(pair: &mut Pair, mesh: &Mesh) -> Result<()> {
    pair.ping().await?;

    let forged = with_forged_credential(pair.caller.identity().clone());
    match Connection::open(mesh, forged).await {
        Err(error) if error.code() == Some(UNAUTHORIZED) => Ok(()),
        Err(error) => Err(error.into()),
        Ok(_) => bail!("a forged credential was accepted"),
    }
}

/// Flips one bit in the part of the credential that only ais can make.
fn with_forged_credential(mut identity: Identity) -> Identity {
    let protected_bytes = match &mut identity.credential {
        Credential::Sealed { token, .. } => token,
        Credential::Signed { signature, .. } => signature,
    };
    if let Some(byte) = protected_bytes.last_mut() {
        *byte ^= 1;
    }
    identity
}

/// Signaling tells exactly one of the two to make the offer, and then forwards a signal each way.
pub(super) async fn roles_and_signals(pair: &mut Pair) -> Result<()> {
    pair.caller.negotiate(pair.callee.id()).await?;
    let caller_offers = is_told_to_offer(&next_event(&mut pair.caller).await?);
    let callee_offers = is_told_to_offer(&next_event(&mut pair.callee).await?);

    let exactly_one_offers = matches!(
        (caller_offers, callee_offers),
        (Some(true), Some(false)) | (Some(false), Some(true))
    );
    ensure!(exactly_one_offers, "not exactly one side was told to offer");

    pair.exchange_signals().await
}

/// Whether `event` tells its actor to make the offer, or `None` if it assigns no role at all.
fn is_told_to_offer(event: &Event) -> Option<bool> {
    match event {
        Event::Role { offers, .. } => Some(*offers),
        _ => None,
    }
}

/// The caller renews its credential, keeps its id, and can use the new credential.
pub(super) async fn renewal(pair: &mut Pair) -> Result<()> {
    let id_before = pair.caller.id().clone();
    pair.caller.renew().await?;
    ensure!(
        *pair.caller.id() == id_before,
        "the renewal changed the actor's id"
    );
    pair.ping().await
}

/// The callee connects again, and can still be found.
pub(super) async fn reconnection(pair: &mut Pair) -> Result<()> {
    pair.callee.reconnect().await?;
    pair.route().await
}

/// After the key is rotated, the credentials of `pairs` still work, and a renewal moves each
/// caller to the new key.
pub(super) async fn key_rotation(operator: &Operator, pairs: &mut [Pair]) -> Result<()> {
    let keys = operator.keys(KeysCommand::Rotate).await?;
    let newest = keys.last().context("ks lists no key")?;

    for pair in pairs {
        pair.ping().await?;
        renew_until_under_key(pair, KeyId(newest.key_id)).await?;
    }
    Ok(())
}

/// Renews the caller's credential until it is issued under `new_key`, or a later key.
async fn renew_until_under_key(pair: &mut Pair, new_key: KeyId) -> Result<()> {
    for _ in 0..MAX_RENEWALS_FOR_NEW_KEY {
        renewal(pair).await?;
        if pair.caller.identity().credential.key() >= new_key {
            return Ok(());
        }
        tokio::time::sleep(RENEWAL_INTERVAL).await;
    }
    bail!("ais goes on issuing under the old key")
}
