//! Tells systemd when a service of `Type=notify` is ready, and when it stops (see sd_notify(3)).

use std::{
    env,
    ffi::OsStr,
    io,
    os::unix::net::{SocketAddr, UnixDatagram},
};

/// Lets the units that wait for this one start.
pub(crate) fn notify_ready() {
    notify("READY=1");
}

pub(super) fn notify_stopping() {
    notify("STOPPING=1");
}

/// Sends `state` to the socket that `NOTIFY_SOCKET` names, if it is set.
fn notify(state: &str) {
    let Some(socket_name) = env::var_os("NOTIFY_SOCKET") else {
        return;
    };
    if let Err(error) = send(&socket_name, state) {
        tracing::warn!(%error, "cannot send {state} to NOTIFY_SOCKET");
    }
}

fn send(socket_name: &OsStr, state: &str) -> io::Result<()> {
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    socket.send_to_addr(state.as_bytes(), &address(socket_name)?)?;
    Ok(())
}

/// The name is a path, or `@` and a name in Linux's abstract namespace.
fn address(socket_name: &OsStr) -> io::Result<SocketAddr> {
    #[cfg(target_os = "linux")]
    if let Some(name) = socket_name.as_encoded_bytes().strip_prefix(b"@") {
        use std::os::linux::net::SocketAddrExt;
        return SocketAddr::from_abstract_name(name);
    }
    SocketAddr::from_pathname(socket_name)
}
