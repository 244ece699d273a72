//! The TURN relay beside coturn, and its memory.

use std::{
    net::{SocketAddr, UdpSocket},
    time::{Duration, Instant},
};

use actrix_client::Identity;
use actrix_tests::{
    Dev, Process, free_port,
    turn::{self, Client, channel_data},
};
use rustix::event::epoll;

use crate::load::{RUN, UNLIMITED, p99};

const ALLOCATIONS: usize = 200;
const RATES: [u32; 2] = [5000, 20_000];

/// Who sends, and who hears it. With no relay between them, this is what the load itself adds to every latency.
struct Streams {
    senders: Vec<UdpSocket>,
    receivers: Vec<UdpSocket>,
    /// Kept, so that they can be released.
    clients: Vec<Client>,
}

fn plain_socket() -> UdpSocket {
    UdpSocket::bind("127.0.0.1:0").unwrap()
}

impl Streams {
    fn new(server: Option<SocketAddr>, identity: &Identity, to_clients: bool) -> Self {
        let mut streams = Self {
            senders: vec![],
            receivers: vec![],
            clients: vec![],
        };
        for _ in 0..ALLOCATIONS {
            let (mut sender, mut receiver) = (plain_socket(), plain_socket());
            sender.connect(receiver.local_addr().unwrap()).unwrap();
            if let Some(server) = server {
                let mut client = Client::udp(server, identity);
                if to_clients {
                    let mut other = Client::udp(server, identity);
                    client.link(&mut other);
                    receiver = other.socket().try_clone().unwrap();
                    streams.clients.push(other);
                } else {
                    client
                        .allocate()
                        .and_then(|_| client.bind(receiver.local_addr().unwrap()))
                        .unwrap();
                }
                sender = client.socket().try_clone().unwrap();
                streams.clients.push(client);
            }
            streams.senders.push(sender);
            streams.receivers.push(receiver);
        }
        streams
    }

    /// Sends evenly spaced packets, each stream in turn, so that none can be merged with its neighbour. Gives the
    /// number sent, and the latency of each that arrived.
    fn run(&self, bytes: usize, rate: u32) -> (u32, Vec<Duration>) {
        let poll = epoll::create(epoll::CreateFlags::CLOEXEC).unwrap();
        for (receiver, index) in self.receivers.iter().zip(0..) {
            epoll::add(
                &poll,
                receiver,
                epoll::EventData::new_u64(index),
                epoll::EventFlags::IN,
            )
            .unwrap();
        }
        let (mut frame, mut buffer, mut events) = (
            channel_data(&vec![0; bytes]),
            [0; 2048],
            Vec::with_capacity(64),
        );
        let (total, started, mut sent, mut latencies) =
            (rate * RUN.as_secs() as u32, Instant::now(), 0, Vec::new());
        while latencies.len() < total as usize && started.elapsed() < RUN + Duration::from_secs(1) {
            if sent < total && started.elapsed() >= Duration::from_secs(sent.into()) / rate {
                *frame.last_chunk_mut().unwrap() =
                    (started.elapsed().as_nanos() as u64).to_be_bytes();
                self.senders[sent as usize % ALLOCATIONS]
                    .send(&frame)
                    .unwrap();
                sent += 1;
            }
            epoll::wait(
                &poll,
                rustix::buffer::spare_capacity(&mut events),
                Some(&Default::default()),
            )
            .unwrap();
            for event in events.drain(..) {
                let length = self.receivers[event.data.u64() as usize]
                    .recv(&mut buffer)
                    .unwrap();
                latencies.push(
                    started.elapsed()
                        - Duration::from_nanos(u64::from_be_bytes(
                            *buffer[..length].last_chunk().unwrap(),
                        )),
                );
            }
        }
        (sent, latencies)
    }
}

impl Drop for Streams {
    fn drop(&mut self) {
        self.clients
            .iter_mut()
            .for_each(|client| _ = client.refresh(0));
    }
}

pub async fn run() {
    let (dev, port, scratch) = (
        Dev::start(&UNLIMITED),
        free_port(),
        tempfile::tempdir().unwrap(),
    );
    let (coturn, actor) = (
        turn::coturn(port, &dev.secret_file("turn"), scratch.path()).await,
        dev.actor("acme:a:1").await,
    );
    let servers: [(&Process, SocketAddr); 2] = [
        (&dev.process, dev.turn()),
        (&coturn, ([127, 0, 0, 1], port).into()),
    ];
    println!(
        "{:44}{:>24}{:>24}",
        "", "mesh: µs CPU, lost, +p99", "coturn"
    );
    for (path, to_clients) in [("to a plain peer", false), ("to another client", true)] {
        for (bytes, rate) in [(160, RATES[0]), (160, RATES[1]), (1200, RATES[1])] {
            let direct = p99(Streams::new(None, actor.identity(), false)
                .run(bytes, rate)
                .1);
            print!("{:44}", format!("{path}, {bytes} bytes, {rate}/s"));
            let [ours, theirs] = servers.map(|(process, address)| {
                let streams = Streams::new(Some(address), actor.identity(), to_clients);
                let before = process.cpu_time();
                let (sent, latencies) = streams.run(bytes, rate);
                let cpu =
                    (process.cpu_time() - before).as_secs_f64() * 1e6 / latencies.len() as f64;
                print!(
                    "{cpu:8.1}{:6}{:7} µs",
                    sent as usize - latencies.len(),
                    p99(latencies).saturating_sub(direct).as_micros()
                );
                cpu
            });
            println!("  {:.2} x coturn", ours / theirs);
        }
    }
}

pub async fn memory() {
    let dev = Dev::start(&[&UNLIMITED[..], &["turn.ports=1024-11999"]].concat());
    let (actor, peer) = (
        dev.actor("acme:a:1").await,
        plain_socket().local_addr().unwrap(),
    );
    let allocate = || {
        let mut client = Client::udp(dev.turn(), actor.identity());
        client.allocate().and_then(|_| client.bind(peer)).unwrap();
        client
    };
    print!("resident KiB at each 20,000 of 100,000 allocate-and-release cycles:");
    for _ in 0..5 {
        (0..20_000).for_each(|_| allocate().refresh(0).unwrap());
        print!(" {}", dev.process.resident_bytes() / 1024);
    }
    let before = dev.process.resident_bytes();
    let _held: Vec<_> = (0..10_000).map(|_| allocate()).collect();
    println!(
        "\nresident memory per allocation at 10,000, with one channel: {} bytes",
        (dev.process.resident_bytes() - before) / 10_000
    );
}
