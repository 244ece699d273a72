//! The flows of `check` that find out whether the signaling replicas form one mesh.

use actrix_client::{Generation, Mesh};
use actrix_host::Dependency;
use actrix_operator::{Answer, Command, MeshStatus, Operator};
use actrix_rpc::Party;
use anyhow::{Context, Result, bail};

use super::report::NotTried;
use crate::{pair::Pair, public::Target, urls::ais_url_beside};

/// How many pairs connect through one URL, in the hope that a load balancer sends one pair to two
/// replicas. One that picks at random between two fails to do so in one run of 64.
const MAX_PAIRS: usize = 6;

/// The status of the mesh, or `None` if it cannot be had.
pub(super) async fn status(operator: &Operator) -> Option<MeshStatus> {
    match operator.run(Command::Status).await {
        Ok(Answer::Status(status)) => Some(status),
        _ => None,
    }
}

/// Whether signaling has one replica, which is not set up to have others.
pub(super) fn is_alone(status: &MeshStatus) -> bool {
    let mut replicas = status.replicas.iter().collect::<Vec<_>>();
    replicas.retain(|replica| replica.service == Party::Signaling);

    let [only] = replicas[..] else {
        return false;
    };
    let dependencies = only.dependencies.as_ref();
    dependencies.is_some_and(|names| !names.contains(&Dependency::Redis.name()))
}

/// No signaling replica is cut off from the others.
///
/// One that has lost Redis counts, although no other may be known: it cannot learn of any.
pub(super) fn see_each_other(status: &MeshStatus) -> Result<()> {
    let mut problems = Vec::new();
    for fault in &status.faults {
        if fault.service != Party::Signaling {
            continue;
        }

        let address = &fault.address;
        let cause = &fault.cause;
        if fault.dependency == Dependency::Replicas.name() {
            problems.push(format!("at {address}, {cause}"));
        } else if fault.dependency == Dependency::Redis.name() {
            problems.push(format!("at {address}, Redis fails: {cause}"));
        }
    }

    if !problems.is_empty() {
        bail!("the replicas are split: {}", problems.join("; "));
    }

    let has_reported = status
        .replicas
        .iter()
        .any(|replica| replica.service == Party::Signaling && replica.dependencies.is_some());
    if !has_reported {
        bail!(NotTried("no signaling replica reports its health"));
    }
    Ok(())
}

/// An actor at the target finds and signals one at each of `other_urls`.
pub(super) async fn signal_across_urls(
    target: &Target,
    generation: Generation,
    other_urls: &[String],
) -> Result<()> {
    let ca_file = target.settings.public_ca_file.as_deref();
    for url in other_urls {
        let other = Mesh::trusting(url, &ais_url_beside(url), ca_file)?;
        let mut pair = Pair::register_apart(target, &other, generation).await?;
        find_and_signal(&mut pair)
            .await
            .with_context(|| format!("the replicas are split: an actor at {url} is cut off"))?;
    }
    Ok(())
}

/// An actor finds and signals one that the target's load balancer has sent to another replica.
///
/// Only `operator` can tell where an actor is. If no pair is seen on two replicas, the flow
/// ends with [`NotTried`].
pub(super) async fn signal_across_balancer(
    target: &Target,
    generation: Generation,
    operator: Option<&Operator>,
) -> Result<()> {
    for _ in 0..MAX_PAIRS {
        let mut pair = Pair::register(target, generation).await?;
        find_and_signal(&mut pair)
            .await
            .context("the replicas are split: one connection cannot reach another")?;

        if let Some(operator) = operator
            && are_apart(operator, &pair).await
        {
            return Ok(());
        }
    }

    let reason = "no actor was seen on a second replica; pass --other-signaling-url";
    Err(NotTried(reason).into())
}

async fn find_and_signal(pair: &mut Pair) -> Result<()> {
    pair.route().await?;
    pair.exchange_signals().await
}

/// Whether the directory lists the two actors at different replicas.
async fn are_apart(operator: &Operator, pair: &Pair) -> bool {
    let command = Command::Explain {
        caller: pair.caller.id().to_string(),
        callee: pair.callee.id().to_string(),
    };
    let Ok(Answer::Explanation(explanation)) = operator.run(command).await else {
        return false;
    };

    match (&explanation.caller.replica, &explanation.callee.replica) {
        (Some(callers), Some(callees)) => callers != callees,
        _ => false,
    }
}
