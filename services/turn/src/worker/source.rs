//! Names the things that can wake a worker, and packs those names into mio's tokens.

use mio::Token;

use crate::machine::StreamId;

/// How many of a token's low bits say which kind of source it is. The rest says which one.
const TAG_BITS: u32 = 2;
const TAG_MASK: usize = (1 << TAG_BITS) - 1;

const INBOX_TAG: usize = 0;
const LISTENER_TAG: usize = 1;
const RELAYED_PORT_TAG: usize = 2;
const STREAM_TAG: usize = 3;

/// What a readiness event is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    /// The worker's inbox, where other threads leave commands and packets.
    Inbox,
    /// The UDP socket for clients that has this position in `turn.listen`.
    Listener(u8),
    /// The UDP socket of the relayed transport address that has this port.
    RelayedPort(u16),
    /// A client's TCP or TLS stream.
    Stream(StreamId),
}

impl From<Source> for Token {
    fn from(source: Source) -> Self {
        let pack = |tag: usize, value: usize| Self((value << TAG_BITS) | tag);
        match source {
            Source::Inbox => pack(INBOX_TAG, 0),
            Source::Listener(index) => pack(LISTENER_TAG, index.into()),
            Source::RelayedPort(port) => pack(RELAYED_PORT_TAG, port.into()),
            Source::Stream(id) => pack(STREAM_TAG, id.0 as usize),
        }
    }
}

impl From<Token> for Source {
    fn from(token: Token) -> Self {
        let value = token.0 >> TAG_BITS;
        match token.0 & TAG_MASK {
            LISTENER_TAG => Self::Listener(value as u8),
            RELAYED_PORT_TAG => Self::RelayedPort(value as u16),
            STREAM_TAG => Self::Stream(StreamId(value as u64)),
            _ => Self::Inbox,
        }
    }
}

/// What is left in a source after a worker has read from it once.
///
/// An event comes only when a source becomes ready, so one that is not drained must be read again
/// without waiting for another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Remaining {
    Nothing,
    MaybeMore,
}
