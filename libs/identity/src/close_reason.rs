//! The reasons for which signaling closes an actor's connection, and their WebSocket close frames.
//!
//! The server writes close frames from this table, and the client reads them with it. The codes
//! are those of [RFC 6455](https://www.rfc-editor.org/rfc/rfc6455#section-7.4.1) and its registry.

const NORMAL_CLOSURE: u16 = 1000;
const POLICY_VIOLATION: u16 = 1008;
const MESSAGE_TOO_BIG: u16 = 1009;
const SERVICE_RESTART: u16 = 1012;
const TRY_AGAIN_LATER: u16 = 1013;

/// The reason why an actor's connection to signaling ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloseReason {
    /// The client closed the connection, or the connection broke.
    ByClient,
    /// The same actor has connected again, and an actor has only one connection.
    Displaced,
    /// An operator has revoked the actor.
    Revoked,
    /// The connection went too long without a valid credential.
    Unproven,
    /// The client stopped reading, or fell too far behind the frames that are queued for it.
    SlowReader,
    /// The client sent a message that is over the size limit.
    Oversized,
    /// The replica has no memory to spare for reading another large message.
    Crowded,
    /// The replica is shutting down, so the client should connect to another.
    Shutdown,
}

impl CloseReason {
    /// Every reason, for [`Self::from_frame`] to search.
    const ALL: [Self; 8] = [
        Self::ByClient,
        Self::Displaced,
        Self::Revoked,
        Self::Unproven,
        Self::SlowReader,
        Self::Oversized,
        Self::Crowded,
        Self::Shutdown,
    ];

    /// The status code of the close frame. Several reasons share one code.
    pub fn code(self) -> u16 {
        match self {
            Self::ByClient => NORMAL_CLOSURE,
            Self::Displaced | Self::Revoked | Self::Unproven | Self::SlowReader => POLICY_VIOLATION,
            Self::Oversized => MESSAGE_TOO_BIG,
            Self::Crowded => TRY_AGAIN_LATER,
            Self::Shutdown => SERVICE_RESTART,
        }
    }

    /// The text of the close frame.
    ///
    /// Clients tell apart the reasons that share a code by this text, so it must not change.
    pub fn reason(self) -> &'static str {
        match self {
            Self::ByClient => "closed by the client",
            Self::Displaced => "displaced by a newer connection",
            Self::Revoked => "the actor has been revoked",
            Self::Unproven => "no live credential",
            Self::SlowReader => "reading too slowly",
            Self::Oversized => "a message is over the limit of 1 MiB",
            Self::Crowded => "too many large messages are being read",
            Self::Shutdown => "this replica is shutting down",
        }
    }

    /// Reads a close frame. Returns `None` for one that signaling does not send, such as a proxy's.
    pub fn from_frame(code: u16, reason: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|known| known.code() == code && known.reason() == reason)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_reason_comes_back_from_its_frame() {
        for sent in CloseReason::ALL {
            let read = CloseReason::from_frame(sent.code(), sent.reason());
            assert_eq!(read, Some(sent));
        }
    }

    #[test]
    fn both_the_code_and_the_text_must_match() {
        let text = "displaced by a newer connection";
        assert_eq!(
            CloseReason::from_frame(1008, text),
            Some(CloseReason::Displaced)
        );
        assert_eq!(CloseReason::from_frame(1000, text), None);
        assert_eq!(CloseReason::from_frame(1008, "blocked by a proxy"), None);
    }
}
