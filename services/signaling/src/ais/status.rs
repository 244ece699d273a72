//! Tells from the status of a failed call to ais which outage the actor is to hear of.

use actrix_identity::Outage;
use actrix_rpc::Cause;
use tonic::{Code, Status};

/// The outage that a status stands for. Only its cause and its code count, and never its message.
pub(super) fn outage_of(status: &Status) -> Outage {
    match Cause::of(status) {
        Some(Cause::Outage(outage)) => outage,
        Some(Cause::Unreachable) => Outage::AisUnreachable,
        None => match status.code() {
            Code::ResourceExhausted => Outage::AisOverloaded,
            Code::Unauthenticated | Code::PermissionDenied => Outage::AisRejectsHopKey,
            _ => Outage::AisUnreachable,
        },
    }
}

#[cfg(test)]
mod tests {
    use actrix_identity::{KeyId, Refusal};

    use super::*;

    #[test]
    fn an_outage_that_ais_names_is_passed_on() {
        for outage in [
            Outage::DatabaseUnavailable,
            Outage::DatabaseNeedsOperator,
            Outage::KeyUnavailable(KeyId(7)),
            Outage::KeyExpired,
            Outage::TooManyRegistrations,
        ] {
            let status = Cause::Outage(outage.clone()).into_status("for the log");
            assert_eq!(outage_of(&status), outage);
        }
    }

    #[test]
    fn a_status_without_a_cause_is_judged_by_its_code() {
        let outage = |code| outage_of(&Status::new(code, "for the log"));

        assert_eq!(outage(Code::ResourceExhausted), Outage::AisOverloaded);
        assert_eq!(outage(Code::Unauthenticated), Outage::AisRejectsHopKey);
        assert_eq!(outage(Code::PermissionDenied), Outage::AisRejectsHopKey);
        assert_eq!(outage(Code::DeadlineExceeded), Outage::AisUnreachable);
        assert_eq!(outage(Code::Unavailable), Outage::AisUnreachable);
    }

    #[test]
    fn the_message_of_a_status_decides_nothing() {
        for message in ["the database is down", "Service unavailable: anything"] {
            let status = Status::unavailable(message);
            assert_eq!(outage_of(&status), Outage::AisUnreachable);
        }
    }

    #[test]
    fn an_actor_hears_which_hop_failed_but_no_address() {
        let status = Cause::Unreachable.into_status("cannot reach ais at database-host:7001");

        assert_eq!(
            Refusal::from(outage_of(&status)),
            Refusal::new(503, "Service unavailable: signaling cannot reach ais")
        );
    }
}
