//! The I/O around the protocol. A worker is one thread with a machine and sockets of its own.
//!
//! Slow work, which is TLS handshakes and opening sealed credentials, runs on the asynchronous
//! runtime and reaches a worker through its inbox. Each module imports only from the rows below its
//! own:
//!
//! | Modules | Job |
//! |---|---|
//! | `event_loop` | the thread: waits for input, and hands it to the machine |
//! | `network` | carries out what the machine decides |
//! | `outgoing`, `streams`, `credentials` | queued datagrams; open streams; keys and standing |
//! | `sockets`, `stream`, `inbox` | UDP sockets; one stream; messages from other threads |
//! | `accept`, `handover` | new streams; packets between workers |
//! | `source`, `pacer` | what an event is about; when to let packets gather |

mod accept;
mod credentials;
mod event_loop;
mod handover;
mod inbox;
mod network;
mod outgoing;
mod pacer;
mod sockets;
mod source;
mod stream;
mod streams;

pub(crate) use self::{
    accept::Acceptor,
    credentials::Credentials,
    event_loop::{WorkerContext, spawn},
    inbox::Inboxes,
};
