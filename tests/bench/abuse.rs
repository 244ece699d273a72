//! Measures how much well-behaved actors are slowed while others misbehave, under default limits.

use std::{
    thread::{self, JoinHandle},
    time::Duration,
};

use actrix_client::{Connection, Credential, Identity};
use actrix_proto::{
    actr::Ping,
    frame::{Request, envelope::Flow, request::Payload},
};
use actrix_tests::{Dev, Endpoint, candidate, signed_type};
use futures_util::future::join_all;
use tokio::sync::oneshot;

use crate::{
    actors::{Pair, connect_pairs},
    load::{Pace, measure},
};

const MISBEHAVING_ACTORS: usize = 16;
const MISBEHAVING_TYPE: &str = "acme+rude";

/// How quickly the well-behaved actors send signals.
const WELL_BEHAVED_PACE: Pace = Pace::PerSecond(2000.0);

/// This is long enough for the misbehaving actors to use up the bursts that the limits allow.
const WARM_UP_TIME: Duration = Duration::from_secs(8);

/// The size of each signal that an actor sends itself and never reads.
const UNREAD_SIGNAL_BYTES: usize = 8000;

/// How many pings a flooding actor sends before it reads the answers.
const PINGS_PER_BURST: usize = 100;

/// The nice value of a thread that runs only when no other wants to.
const LOWEST_PRIORITY: i32 = 19;

#[derive(Clone, Copy)]
enum Misbehaviour {
    /// The actor sends itself large signals, and reads nothing.
    NeverReading,
    /// The actor pings as quickly as it can.
    Flooding,
    /// The actor opens connection after connection with a credential that it has tampered with.
    ForgingCredentials,
}

impl Misbehaviour {
    const ALL: [Self; 3] = [Self::NeverReading, Self::Flooding, Self::ForgingCredentials];

    fn label(self) -> &'static str {
        match self {
            Self::NeverReading => "readers that never read",
            Self::Flooding => "a flood from one realm",
            Self::ForgingCredentials => "forged credentials",
        }
    }

    /// Registers one actor, which then misbehaves until this future is dropped.
    async fn act_out(self, endpoint: &Endpoint) {
        let actor = endpoint.callee(MISBEHAVING_TYPE, MISBEHAVING_TYPE).await;
        match self {
            Self::NeverReading => signal_without_reading(actor).await,
            Self::Flooding => flood_with_pings(actor).await,
            Self::ForgingCredentials => present_forgeries(endpoint, actor.identity()).await,
        }
    }
}

/// For each misbehaviour, prints the latency of others' signals before it and during it.
pub(crate) async fn run() {
    for misbehaviour in Misbehaviour::ALL {
        let dev = Dev::start(&["log.level=warn"]);
        let other_realm = dev.new_realm("");
        let mut pairs = connect_pairs(&dev, &dev, signed_type).await;

        let usual = signal_p99(&dev, &mut pairs).await;

        let misbehaving = MisbehavingActors::start(misbehaviour, other_realm);
        tokio::time::sleep(WARM_UP_TIME).await;
        let during = signal_p99(&dev, &mut pairs).await;
        misbehaving.stop();

        let label = misbehaviour.label();
        let slowdown = during.div_duration_f64(usual);
        let peak_mebibytes = dev.process.peak_resident_bytes() / (1024 * 1024);
        println!(
            "{label:25} relay p99 {usual:.2?} before, {during:.2?} during: {slowdown:.1} times; \
             at most {peak_mebibytes} MiB resident"
        );
    }
}

/// Measures the latency that 99% of the well-behaved actors' signals stay under.
async fn signal_p99(dev: &Dev, pairs: &mut [Pair]) -> Duration {
    let figures = measure(&[&dev.process], pairs, WELL_BEHAVED_PACE, Pair::send_signal).await;
    figures.p99
}

/// Actors that misbehave on a thread of their own.
struct MisbehavingActors {
    /// Dropping this makes the thread end.
    keep_running: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl MisbehavingActors {
    fn start(misbehaviour: Misbehaviour, endpoint: Endpoint) -> Self {
        let (keep_running, stopped) = oneshot::channel();
        let thread = thread::spawn(move || misbehave_until(stopped, misbehaviour, &endpoint));
        Self {
            keep_running,
            thread,
        }
    }

    fn stop(self) {
        drop(self.keep_running);
        self.thread.join().unwrap();
    }
}

/// Runs all the misbehaving actors on the calling thread until `stopped` resolves.
fn misbehave_until(
    stopped: oneshot::Receiver<()>,
    misbehaviour: Misbehaviour,
    endpoint: &Endpoint,
) {
    // On a real network these actors' own CPU time would be another machine's.
    let this_thread = rustix::thread::gettid();
    rustix::process::setpriority_process(Some(this_thread), LOWEST_PRIORITY).unwrap();

    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let actors = (0..MISBEHAVING_ACTORS).map(|_| misbehaviour.act_out(endpoint));

    runtime.block_on(async {
        tokio::select! {
            biased;
            _ = stopped => {}
            _ = join_all(actors) => {}
        }
    });
}

/// Sends the actor signals that it never reads, and reconnects it whenever it is thrown out.
async fn signal_without_reading(mut actor: Connection) {
    let own_id = actor.id().clone();
    loop {
        let signal = candidate("x".repeat(UNREAD_SIGNAL_BYTES));
        if actor.relay(&own_id, &signal).await.is_err() {
            _ = actor.reconnect().await;
        }
    }
}

/// Sends bursts of pings, and reads whatever the mesh answers to each.
async fn flood_with_pings(mut actor: Connection) {
    let ping = Request {
        source: actor.id().encode().into(),
        credential: actor.identity().credential.encode().into(),
        payload: Some(Payload::Ping(Ping::default())),
    };

    let socket = actor.socket();
    loop {
        for _ in 0..PINGS_PER_BURST {
            socket.send(Flow::Request(ping.clone())).await.unwrap();
        }
        for _ in 0..PINGS_PER_BURST {
            socket.receive().await.unwrap();
        }
    }
}

/// Tries to connect with one forgery after another, and asserts that none gets in.
async fn present_forgeries(endpoint: &Endpoint, genuine: &Identity) {
    loop {
        let attempt = Connection::open(&endpoint.mesh, forge(genuine)).await;
        assert!(attempt.is_err());
    }
}

/// Copies an identity, and ends its credential with random bytes so that no cache knows it.
fn forge(genuine: &Identity) -> Identity {
    let mut forged = genuine.clone();
    let proof = match &mut forged.credential {
        Credential::Sealed { token, .. } => token,
        Credential::Signed { signature, .. } => signature,
    };
    *proof.last_chunk_mut().unwrap() = rand::random::<[u8; 8]>();
    forged
}
