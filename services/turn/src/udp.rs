//! Binds UDP sockets, for listeners and for relayed ports alike.

use std::{
    io,
    net::{SocketAddr, UdpSocket},
};

use socket2::{Domain, Socket, Type};

/// The size of a listener's receive and send buffers, which ride out a pause of its worker.
/// Without privileges, the kernel lowers it to `net.core.rmem_max` and `net.core.wmem_max`.
const LISTENER_BUFFER_BYTES: usize = 8 << 20;

/// Binds a non-blocking socket that has `address` to itself. This fails if any other socket has it.
pub(crate) fn bind_exclusive(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = unbound_socket(address)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// Binds one worker's non-blocking listener. It shares `address` with the other workers' listeners,
/// and the kernel keeps each client with one of them.
pub(crate) fn bind_listener(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = unbound_socket(address)?;
    socket.set_reuse_port(true)?;
    socket.bind(&address.into())?;

    // Smaller buffers still work, so these calls may fail.
    _ = socket.set_recv_buffer_size(LISTENER_BUFFER_BYTES);
    _ = socket.set_send_buffer_size(LISTENER_BUFFER_BYTES);
    #[cfg(target_os = "linux")]
    let _ = rustix::net::sockopt::set_socket_recv_buffer_size_force(&socket, LISTENER_BUFFER_BYTES);

    Ok(socket.into())
}

/// A non-blocking socket that serves only the family of `address`.
fn unbound_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_nonblocking(true)?;
    Ok(socket)
}
