//! Ping, relay, route and registration against the cheapest thing that a WebSocket server can do.

use std::{
    net::SocketAddr,
    process::Command,
    time::{Duration, Instant},
};

use actrix_client::{Connection, Identity};
use actrix_proto::{
    actr::{
        Ping,
        route_candidates_request::{
            NodeSelectionCriteria, node_selection_criteria::NodeRankingFactor,
        },
    },
    frame::request::Route,
};
use actrix_tests::{Dev, GENERATIONS, Process, built, eventually, free_port, ping};
use futures_util::{SinkExt, StreamExt, future::join_all, stream};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::tungstenite::{Message, protocol::WebSocketConfig};

use crate::load::{Figures, Pair, UNLIMITED, WORKERS, crowd, measure, pairs, relay};

/// The default of 128 KiB is zeroed at every read, which would make the floor easier to meet.
fn small_buffers() -> Option<WebSocketConfig> {
    Some(WebSocketConfig::default().read_buffer_size(4096))
}

/// The floor, on a runtime like the mesh's.
pub fn serve_echo(address: SocketAddr) {
    let serve = async move {
        let listener = TcpListener::bind(address).await.unwrap();
        while let Ok((stream, _)) = listener.accept().await {
            stream.set_nodelay(true).unwrap();
            tokio::spawn(async {
                let mut socket =
                    tokio_tungstenite::accept_async_with_config(stream, small_buffers())
                        .await
                        .ok()?;
                loop {
                    let message = socket.next().await?.ok()?;
                    socket.send(message).await.ok()?;
                }
                #[expect(unreachable_code, reason = "it gives the task its type")]
                Some(())
            });
        }
    };
    std::thread::spawn(|| tokio::runtime::Runtime::new().unwrap().block_on(serve))
        .join()
        .unwrap();
}

async fn floor() -> Figures {
    let address = format!("127.0.0.1:{}", free_port());
    let server = Process::spawn(Command::new(built("bench")).args(["echo-server", &address]));
    eventually("the echo server is up", async || {
        TcpStream::connect(&address).await.is_ok()
    })
    .await;
    let connect = async |_| {
        let stream = TcpStream::connect(&address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        tokio_tungstenite::client_async_with_config("ws://echo/", stream, small_buffers())
            .await
            .unwrap()
            .0
    };
    measure(
        &[&server],
        &mut join_all((0..WORKERS).map(connect)).await,
        None,
        async |socket| {
            socket.send(Message::binary(vec![7; 220])).await.unwrap();
            socket.next().await.unwrap().unwrap();
        },
    )
    .await
}

async fn route(caller: &mut Connection, to: &str, factors: &[NodeRankingFactor]) {
    let criteria = NodeSelectionCriteria {
        candidate_count: 1,
        ranking_factors: factors.iter().map(|factor| *factor as i32).collect(),
        ..Default::default()
    };
    let request = Route {
        target_type: (&to.parse::<actrix_client::ActorType>().unwrap()).into(),
        criteria: Some(criteria),
        ..Default::default()
    };
    assert_eq!(caller.route_by(request).await.unwrap().len(), 1);
}

struct Table<'a> {
    dev: &'a Dev,
    floor: f64,
}

impl Table<'_> {
    async fn row(
        &self,
        name: &str,
        pairs: &mut [Pair],
        at_half_load: bool,
        operation: impl AsyncFn(&mut Pair),
    ) {
        let peak = measure(&[&self.dev.process], pairs, None, &operation).await;
        print!("{name:34} {peak}  {:5.2} x floor", peak.cpu / self.floor);
        if at_half_load {
            print!(
                "  p99 at half load {:.2?}",
                measure(
                    &[&self.dev.process],
                    pairs,
                    Some(peak.per_second / 2.0),
                    &operation
                )
                .await
                .p99
            );
        }
        println!();
    }

    async fn messages(&self, label: &str, named: fn(&str) -> String, at_half_load: bool) {
        let (mut pairs, callee) = (pairs([self.dev, self.dev], named).await, named("callee"));
        for (power, (_, callee)) in pairs.iter_mut().enumerate() {
            callee
                .ping(Ping {
                    power_reserve: power as f32,
                    ..Ping::default()
                })
                .await
                .unwrap();
        }
        self.row(
            &format!("{label}: ping"),
            &mut pairs,
            at_half_load,
            async |pair| _ = ping(&mut pair.0).await.unwrap(),
        )
        .await;
        self.row(&format!("{label}: relay"), &mut pairs, at_half_load, relay)
            .await;
        self.row(
            &format!("{label}: route of 32"),
            &mut pairs,
            at_half_load,
            async |pair| {
                route(
                    &mut pair.0,
                    &callee,
                    &[NodeRankingFactor::MaximumPowerReserve],
                )
                .await
            },
        )
        .await;
    }
}

pub async fn run() {
    let (floor, mut dev, signed) = (floor().await, Dev::start(&UNLIMITED), GENERATIONS[0]);
    println!("{:34} {floor}", "floor: echo of 220 bytes");
    let (table, idle) = (
        Table {
            dev: &dev,
            floor: floor.cpu,
        },
        dev.registration(&signed("idle"))
            .allow(&signed("caller"))
            .unwrap(),
    );

    let mut actors = crowd(&dev, &idle, 1000).await;
    table.messages("1,000 idle", signed, false).await;
    let before = dev.process.resident_bytes();
    actors.extend(crowd(&dev, &idle, 9000).await);
    stream::iter(&mut actors)
        .for_each_concurrent(WORKERS, async |actor| _ = ping(actor).await.unwrap())
        .await;
    println!(
        "resident memory per idle actor: {} bytes",
        (dev.process.resident_bytes() - before) / 9000
    );
    table.messages("10,000 idle", signed, true).await;
    table
        .messages("10,000 idle, sealed", GENERATIONS[1], false)
        .await;

    let (mut callers, registration) = (
        pairs([&dev, &dev], signed).await,
        dev.registration(&signed("newcomer")),
    );
    table
        .row(
            "10,000 idle: register over HTTP",
            &mut callers,
            true,
            async |_| _ = Identity::register(&dev.mesh, &registration).await.unwrap(),
        )
        .await;
    for (name, factors) in [
        ("route of 10,000", &[][..]),
        (
            "route of 10,000, by power",
            &[NodeRankingFactor::MaximumPowerReserve],
        ),
    ] {
        table
            .row(name, &mut callers, false, async |pair| {
                route(&mut pair.0, &signed("idle"), factors).await
            })
            .await;
    }
    drop(callers);

    let most = (rustix::process::getrlimit(rustix::process::Resource::Nofile)
        .current
        .unwrap_or(u64::MAX) as usize
        - 1000)
        .min(28_000);
    let more = crowd(&dev, &idle, most - actors.len()).await;
    table.messages(&format!("{most} idle"), signed, false).await;
    drop(more);

    let started = Instant::now();
    dev.restart();
    let come_back = async |actor: &mut Connection| {
        while actor.reconnect().await.is_err() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    stream::iter(&mut actors)
        .for_each_concurrent(1000, come_back)
        .await;
    println!(
        "10,000 actors are back {:.1?} after kill -9",
        started.elapsed()
    );
}
