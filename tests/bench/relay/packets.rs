//! Measures what relaying a packet costs the mesh, and what it costs coturn in the same run.

use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use actrix_client::Identity;
use actrix_tests::{Dev, Process, free_port, turn};

use super::streams::{Destination, Streams, Traffic};
use crate::load::{UNLIMITED_SETTINGS, as_micros, p99};

/// The loads that are measured: packets the size of audio at two rates, and of video at one.
const TRAFFIC: [Traffic; 3] = [
    Traffic {
        payload_bytes: 160,
        packets_per_second: 5000,
    },
    Traffic {
        payload_bytes: 160,
        packets_per_second: 20_000,
    },
    Traffic {
        payload_bytes: 1200,
        packets_per_second: 20_000,
    },
];

/// A running TURN server.
struct Server<'a> {
    process: &'a Process,
    address: SocketAddr,
}

/// One line of the table: a load that both servers are given in the same way.
struct Case<'a> {
    /// The actor whose TURN credential every client uses.
    identity: &'a Identity,
    destination: Destination,
    traffic: Traffic,
}

/// How one server did in one case.
struct Cost {
    /// The server's CPU time for each packet that arrived.
    cpu_time: Duration,
    lost_packets: usize,
    /// How much higher the p99 latency was than with no server in between.
    added_p99: Duration,
}

impl fmt::Display for Cost {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "{:8.1}{:6}{:7} µs",
            as_micros(self.cpu_time),
            self.lost_packets,
            self.added_p99.as_micros(),
        )
    }
}

/// Prints a table with one line for each destination and load.
pub(crate) async fn measure_packets() {
    let dev = Dev::start(&UNLIMITED_SETTINGS);
    let mesh = Server {
        process: &dev.process,
        address: dev.turn(),
    };

    // With the mesh's shared secret, coturn accepts the same credential.
    let port = free_port();
    let scratch_dir = tempfile::tempdir().unwrap();
    let coturn_process = turn::coturn(port, &dev.secret_file("turn"), scratch_dir.path()).await;
    let coturn = Server {
        process: &coturn_process,
        address: SocketAddr::from((Ipv4Addr::LOCALHOST, port)),
    };

    let actor = dev.actor("acme:a:1").await;

    println!(
        "{:44}{:>24}{:>24}",
        "", "mesh: µs CPU, lost, +p99", "coturn"
    );
    for destination in [Destination::PlainPeer, Destination::AnotherClient] {
        for traffic in TRAFFIC {
            let case = Case {
                identity: actor.identity(),
                destination,
                traffic,
            };
            case.compare(&mesh, &coturn);
        }
    }
}

impl Case<'_> {
    /// Measures both servers, and prints the case's line.
    fn compare(&self, mesh: &Server, coturn: &Server) {
        let direct = Streams::direct().send(self.traffic);
        let direct_p99 = p99(direct.latencies);

        let mesh_cost = self.measure(mesh, direct_p99);
        let coturn_cost = self.measure(coturn, direct_p99);

        let label = self.label();
        let ratio = mesh_cost.cpu_time.div_duration_f64(coturn_cost.cpu_time);
        println!("{label:44}{mesh_cost}{coturn_cost}  {ratio:.2} x coturn");
    }

    /// Sends the traffic through one server. `direct_p99` is the latency without any server.
    fn measure(&self, server: &Server, direct_p99: Duration) -> Cost {
        let streams = Streams::relayed(server.address, self.identity, self.destination);

        let cpu_time_before = server.process.cpu_time();
        let delivery = streams.send(self.traffic);
        let cpu_time = server.process.cpu_time() - cpu_time_before;

        let arrived = delivery.latencies.len();
        Cost {
            cpu_time: cpu_time.div_f64(arrived as f64),
            lost_packets: delivery.sent - arrived,
            added_p99: p99(delivery.latencies).saturating_sub(direct_p99),
        }
    }

    fn label(&self) -> String {
        let destination = match self.destination {
            Destination::PlainPeer => "to a plain peer",
            Destination::AnotherClient => "to another client",
        };
        let bytes = self.traffic.payload_bytes;
        let rate = self.traffic.packets_per_second;
        format!("{destination}, {bytes} bytes, {rate}/s")
    }
}
