//! The refusals that a sender gets when its message cannot be delivered.

use actrix_identity::Refusal;

/// The target of a signal is absent, or does not admit the sender. Both get the same refusal, or
/// signals would reveal who is connected.
pub(super) fn target_unreachable() -> Refusal {
    Refusal::forbidden("the target is not connected, or its ACL does not admit you")
}

/// The target of a capability envelope is absent, is in another realm, or has not opened its inbox.
pub(super) fn no_such_inbox() -> Refusal {
    Refusal::not_found("no such actor of this realm is connected and takes envelopes")
}

/// The target's outbox has no room for messages from other actors.
pub(super) fn target_congested() -> Refusal {
    Refusal::too_many("the target has not read what it was sent before")
}
