//! Chooses loopback ports for the servers that a test starts.

use std::{
    net::TcpStream,
    sync::{
        LazyLock,
        atomic::{AtomicU16, Ordering::Relaxed},
    },
};

/// A port on which nothing listens, and which this process has not given out before.
///
/// It lies below the ephemeral range, so that it is still free when a server restarts on it. The
/// port after it is never given out, because coturn's `turnutils_peer` takes that one too.
pub fn free_port() -> u16 {
    static NEXT_PORT: LazyLock<AtomicU16> =
        LazyLock::new(|| AtomicU16::new(rand::random_range(12_000..24_000)));

    loop {
        let port = NEXT_PORT.fetch_add(2, Relaxed);

        // The check connects instead of binding, because a child that another test is starting
        // would inherit a bound socket for a moment.
        if TcpStream::connect(("127.0.0.1", port)).is_err() {
            return port;
        }
    }
}

/// A [`free_port`] on loopback, as `127.0.0.1:PORT`.
pub fn free_address() -> String {
    format!("127.0.0.1:{}", free_port())
}
