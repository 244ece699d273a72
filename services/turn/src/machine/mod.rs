//! STUN (RFC 8489) and TURN (RFC 8656) as a state machine that does no I/O.
//!
//! A [`Machine`] is handed bytes, their sender and the time, and tells a [`Network`] what to do.
//! Each module imports only from the rows below its own:
//!
//! | Modules | Job |
//! |---|---|
//! | `state_machine` | joins the parts into one worker's machine |
//! | `responder`, `relay` | answer requests; relay data without allocating or locking |
//! | `methods`, `auth` | carry out TURN's methods; authenticate requests |
//! | `allocator`, `table` | create allocations; hold and delete them |
//! | `allocation`, `attributes` | one allocation; what a request asks for |
//! | `peers`, `port_pool`, `port_owners` | permissions and channel bindings; the relayed ports |
//! | `incoming` | a request that is being answered |
//! | `network`, `filter`, `nonce` | outputs; refused peers; nonces |
//! | `user` | who has authenticated, and whether their credential still holds |
//! | `own_addresses` | the host's addresses, as they change |
//! | `request`, `classic` | the codecs of requests and responses, and of RFC 3489's |
//! | `wire`, `addresses`, `five_tuple`, `time` | the codec of data packets; plain values |

mod addresses;
mod allocation;
mod allocator;
mod attributes;
mod auth;
mod classic;
mod filter;
mod five_tuple;
mod incoming;
mod methods;
mod network;
mod nonce;
mod own_addresses;
mod peers;
mod port_owners;
mod port_pool;
mod relay;
mod request;
mod responder;
mod state_machine;
mod table;
#[cfg(test)]
mod tests;
mod time;
mod user;
pub(crate) mod wire;

pub(crate) use self::{
    addresses::{Family, RelayIp, RelayIps, ServerAddresses},
    five_tuple::{FiveTuple, StreamId, Transport},
    network::{Awaited, Frame, Network, PeerDatagram, PendingRequest, PortGuard, WorkerId},
    own_addresses::OwnAddresses,
    state_machine::{Machine, SharedState},
    time::{MonotonicTime, Now},
    user::CredentialContext,
};
