//! Tests what a process tells systemd, whose socket the test stands in for.

use std::os::{
    linux::net::SocketAddrExt,
    unix::net::{SocketAddr, UnixDatagram},
};

use actrix_tests::{WAIT_TIMEOUT, get};
use tempfile::TempDir;
use tokio::task::block_in_place;

use super::dev_with_variables;

fn next_state(socket: &UnixDatagram) -> String {
    let mut buffer = [0; 64];
    socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    let length = block_in_place(|| socket.recv(&mut buffer)).unwrap();
    String::from_utf8_lossy(&buffer[..length]).into_owned()
}

#[tokio::test(flavor = "multi_thread")]
async fn systemd_is_told_of_readiness_and_of_stopping_at_either_kind_of_socket() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("notify").display().to_string();
    let in_file_system = SocketAddr::from_pathname(&path).unwrap();
    let in_abstract_namespace = SocketAddr::from_abstract_name(&path).unwrap();

    for (address, prefix) in [(in_file_system, ""), (in_abstract_namespace, "@")] {
        let socket = UnixDatagram::bind_addr(&address).unwrap();
        let mut dev = dev_with_variables(&[&format!("NOTIFY_SOCKET={prefix}{path}")]);

        assert_eq!(next_state(&socket), "READY=1");
        let readiness = get(&format!("{}/readyz", dev.announced_text("/ops_url"))).await;
        assert_eq!(readiness.unwrap().status, 200);

        dev.process.terminate().await;
        assert_eq!(next_state(&socket), "STOPPING=1");
    }
}
