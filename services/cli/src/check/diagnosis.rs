//! Narrowing a failed flow down to the one hop that broke.

use actrix_client::Error as ClientError;
use actrix_host::Dependency;
use actrix_identity::Outage;
use actrix_operator::{Error as OperatorError, KeysCommand, Operator, ReplicaMetrics};
use actrix_rpc::Party;

/// The code with which the mesh refuses a request that it cannot serve at the moment.
const SERVICE_UNAVAILABLE: u16 = 503;

const TO_SIGNALING: &str = "actor → signaling";
const TO_AIS: &str = "signaling → ais";
const TO_DATABASE: &str = "ais → database";
const FROM_KS_TO_DATABASE: &str = "ks → database";
/// This has no caller in it, because both signaling and ais fetch keys from ks.
const TO_KS: &str = "→ ks";

/// The hop that made a flow fail with `error`, or `None` if no single hop can be blamed.
///
/// A 503 gives its cause only in words, which are meant for people. So the services are asked
/// instead, if there is an `operator` to ask them with.
pub(super) async fn broken_hop(
    error: &anyhow::Error,
    operator: Option<&Operator>,
) -> Option<&'static str> {
    if error.downcast_ref().is_some_and(is_unavailable) {
        return failing_database(operator?).await;
    }

    match error.downcast_ref::<ClientError>()? {
        ClientError::Unreachable { .. } | ClientError::Closed { .. } => Some(TO_SIGNALING),
        ClientError::Refused(refusal) if refusal.code == SERVICE_UNAVAILABLE => {
            ask_services(operator?).await
        }
        _ => None,
    }
}

/// The hop to a database that ais or ks finds failing.
async fn failing_database(operator: &Operator) -> Option<&'static str> {
    if database_fails_at(operator, Party::Ais).await {
        return Some(TO_DATABASE);
    }
    let fails_at_ks = database_fails_at(operator, Party::Ks).await;
    fails_at_ks.then_some(FROM_KS_TO_DATABASE)
}

/// Whether a replica of `service` has a fault with its database, or has just failed a call because
/// of it. The latter shows a database that answers, but refuses or delays some statements.
async fn database_fails_at(operator: &Operator, service: Party) -> bool {
    let fails = |replica: &ReplicaMetrics| {
        let metrics = replica.metrics.as_ref();
        replica.has_fault_with(&Dependency::Database)
            || metrics.is_ok_and(|metrics| metrics.database_failed_a_call)
    };
    operator.survey(service).await.iter().any(fails)
}

/// Blames the first part behind signaling that reports a failure, or that cannot serve a call.
async fn ask_services(operator: &Operator) -> Option<&'static str> {
    let to_ais = Dependency::Hop(Party::Ais.name());
    let signaling = operator.survey(Party::Signaling).await;
    if signaling
        .iter()
        .any(|replica| replica.has_fault_with(&to_ais))
    {
        return Some(TO_AIS);
    }
    if database_fails_at(operator, Party::Ais).await {
        return Some(TO_DATABASE);
    }

    // Reading one entry of the audit log takes only ais and its database.
    if let Err(error) = operator.audit(None, Some(1)).await {
        return hop_behind_audit_failure(&error);
    }

    // Those two work. Listing the keys adds a call from ais to ks.
    let error = operator.keys(KeysCommand::List).await.err()?;
    if database_fails_at(operator, Party::Ks).await {
        return Some(FROM_KS_TO_DATABASE);
    }
    is_unavailable(&error).then_some(TO_KS)
}

fn hop_behind_audit_failure(error: &OperatorError) -> Option<&'static str> {
    match error {
        OperatorError::Outage {
            outage: Outage::DatabaseUnavailable | Outage::DatabaseNeedsOperator,
            ..
        } => Some(TO_DATABASE),
        _ if is_unavailable(error) => Some(TO_AIS),
        _ => None,
    }
}

/// Whether the error shows a service to be down. A missing or rejected hop key, for example, says
/// nothing about the flow, because the flow does not use the operator's keys.
fn is_unavailable(error: &OperatorError) -> bool {
    matches!(
        error,
        OperatorError::Unreachable { .. }
            | OperatorError::Outage { .. }
            | OperatorError::TimedOut { .. }
    )
}

#[cfg(test)]
mod tests {
    use actrix_client::Refusal;
    use actrix_rpc::{Cause, Party};

    use super::*;

    #[tokio::test]
    async fn the_words_of_a_refusal_blame_no_hop() {
        let refusal = Refusal::from(Outage::DatabaseUnavailable);
        let error = anyhow::Error::from(ClientError::Refused(refusal));

        assert_eq!(broken_hop(&error, None).await, None);
    }

    #[test]
    fn the_cause_of_a_failed_call_to_ais_names_the_hop() {
        let blame = |cause: Cause| hop_behind_audit_failure(&cause.into_status("failed").into());

        assert_eq!(blame(Cause::Unreachable), Some(TO_AIS));
        assert_eq!(blame(Outage::DatabaseUnavailable.into()), Some(TO_DATABASE));
    }

    #[test]
    fn a_mistake_in_the_operators_own_settings_blames_no_hop() {
        let error = OperatorError::NoAddress(Party::Ais);

        assert_eq!(hop_behind_audit_failure(&error), None);
    }
}
