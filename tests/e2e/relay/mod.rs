//! The TURN relay, over real sockets.

mod addresses;
mod codes;
mod coturn;
mod rotation;
mod streams;
