//! Measures whether released allocations leave memory behind, and what a live one takes.

use std::net::{SocketAddr, UdpSocket};

use actrix_client::Identity;
use actrix_tests::{Dev, turn::Client};

use crate::load::UNLIMITED_SETTINGS;

const SAMPLES: usize = 5;
/// How often an allocation is made and released between two samples.
const CYCLES_PER_SAMPLE: usize = 20_000;
/// How many allocations are held at once.
const HELD_ALLOCATIONS: u64 = 10_000;

/// There are enough relay ports here, and the clients' own sockets do not compete for them.
const RELAY_PORTS_SETTING: &str = "turn.ports=1024-11999";

/// Prints the resident memory as allocations come and go, and then while many are held.
pub(crate) async fn measure_memory() {
    let mut settings = UNLIMITED_SETTINGS.to_vec();
    settings.push(RELAY_PORTS_SETTING);
    let dev = Dev::start(&settings);
    let actor = dev.actor("acme:a:1").await;

    // No packet is sent to the peer, so its socket need not stay open.
    let peer = UdpSocket::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let allocate = || allocate_with_channel(dev.turn(), actor.identity(), peer);

    print!("resident KiB at each 20,000 of 100,000 allocate-and-release cycles:");
    for _ in 0..SAMPLES {
        for _ in 0..CYCLES_PER_SAMPLE {
            allocate().release().unwrap();
        }
        print!(" {}", dev.process.resident_bytes() / 1024);
    }
    println!();

    let before = dev.process.resident_bytes();
    let _held: Vec<Client> = (0..HELD_ALLOCATIONS).map(|_| allocate()).collect();
    let bytes_each = (dev.process.resident_bytes() - before) / HELD_ALLOCATIONS;
    println!("resident memory per allocation at 10,000, with one channel: {bytes_each} bytes");
}

/// Makes a new client that holds an allocation, with a channel to `peer`.
fn allocate_with_channel(server: SocketAddr, identity: &Identity, peer: SocketAddr) -> Client {
    let mut client = Client::udp(server, identity);
    client.allocate().unwrap();
    client.bind(peer).unwrap();
    client
}
