//! Decides which of two actors makes the WebRTC offer, and in which order they are told.

use actrix_identity::ActorId;

/// What one end of a WebRTC connection does during its set-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Offerer,
    Answerer,
}

/// One of the two actors in a role negotiation.
#[derive(Clone, Copy)]
pub(super) struct Negotiator<'a> {
    pub id: &'a ActorId,
    /// It connected with `webrtc_role=answer`.
    pub answers_only: bool,
}

/// The role of `actor` towards `other`. An actor that only answers does so, unless both do;
/// otherwise the greater id offers. Who asked does not matter, because both may ask at once.
pub(super) fn role_of(actor: Negotiator<'_>, other: Negotiator<'_>) -> Role {
    let offers = if actor.answers_only == other.answers_only {
        actor.id > other.id
    } else {
        other.answers_only
    };

    if offers {
        Role::Offerer
    } else {
        Role::Answerer
    }
}

/// Tells both ends their roles. The answerer is told first, so that the offer cannot reach it
/// before its role does.
pub(super) fn assign(
    sender_role: Role,
    tell_sender: impl FnOnce(Role),
    tell_target: impl FnOnce(Role),
) {
    match sender_role {
        Role::Offerer => {
            tell_target(Role::Answerer);
            tell_sender(Role::Offerer);
        }
        Role::Answerer => {
            tell_sender(Role::Answerer);
            tell_target(Role::Offerer);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    /// Who is told which role, in order.
    fn assignments(sender_role: Role) -> Vec<String> {
        let told = RefCell::new(Vec::new());
        assign(
            sender_role,
            |role| told.borrow_mut().push(format!("sender: {role:?}")),
            |role| told.borrow_mut().push(format!("target: {role:?}")),
        );
        told.into_inner()
    }

    #[test]
    fn the_answerer_hears_its_role_before_the_offerer_does() {
        assert_eq!(
            assignments(Role::Offerer),
            ["target: Answerer", "sender: Offerer"]
        );
        assert_eq!(
            assignments(Role::Answerer),
            ["sender: Answerer", "target: Offerer"]
        );
    }

    #[test]
    fn the_greater_id_offers_unless_it_alone_only_answers() {
        let lesser: ActorId = "1@1/acme:echo:1".parse().unwrap();
        let greater: ActorId = "2@1/acme:echo:1".parse().unwrap();
        let flexible = |id| Negotiator {
            id,
            answers_only: false,
        };
        let answering = |id| Negotiator {
            id,
            answers_only: true,
        };
        let assert_offers_to = |offerer, answerer| {
            assert_eq!(role_of(offerer, answerer), Role::Offerer);
            assert_eq!(role_of(answerer, offerer), Role::Answerer);
        };

        assert_offers_to(flexible(&greater), flexible(&lesser));
        assert_offers_to(flexible(&greater), answering(&lesser));
        assert_offers_to(flexible(&lesser), answering(&greater));
        assert_offers_to(answering(&greater), answering(&lesser));
    }
}
