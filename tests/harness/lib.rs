//! What the suites and benchmarks stand on: real processes, real servers, and the published SDKs.
//!
//! Everything here panics when something is wrong, which is how a test fails.

mod cluster;
mod dev;
mod embedded;
mod process;
mod proxy;
mod sdk;
mod servers;
pub mod traces;
pub mod turn;
mod twins;

use std::{
    fmt::Debug,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use actrix_client::{
    Connection, Error, Event, Identity, Mesh, Registration, Signal,
    proto::{actr::Ping, webrtc::IceCandidate},
};
pub use cluster::Cluster;
pub use dev::{Cli, Dev, Output};
pub use embedded::Embedded;
use futures_util::{StreamExt, TryStreamExt, stream};
pub use process::{Process, free_port};
pub use proxy::Proxy;
pub use sdk::{SdkPair, sdk_peer};
pub use servers::{Certificates, Postgres, Redis};
pub use twins::Twins;

/// How long anything that should happen may take on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A program that cargo has built beside this one.
pub fn built(name: &str) -> PathBuf {
    let this = std::env::current_exe().unwrap();
    let found = this
        .ancestors()
        .skip(1)
        .take(2)
        .map(|directory| directory.join(name))
        .find(|path| path.is_file());
    found.unwrap_or_else(|| panic!("{name} has not been built; tests/run builds it"))
}

/// Asks until the answer is yes, and fails after `seconds`.
pub async fn within(seconds: u64, what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(seconds);
    while !holds().await {
        assert!(Instant::now() < deadline, "not within {seconds} s: {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

pub async fn eventually(what: &str, holds: impl AsyncFnMut() -> bool) {
    within(PATIENCE.as_secs(), what, holds).await;
}

/// Asserts a refusal with this code, whose message holds `words`.
#[track_caller]
pub fn assert_refused<T>(outcome: Result<T, Error>, code: u16, words: &str) {
    match outcome {
        Err(Error::Refused(refusal)) if refusal.code == code && refusal.message.contains(words) => {
        }
        other => panic!(
            "expected {code} with {words:?}, got {:?}",
            other.map(|_| "success")
        ),
    }
}

#[track_caller]
pub fn assert_contains(text: impl AsRef<str> + Debug, words: &str) {
    assert!(
        text.as_ref().contains(words),
        "{words:?} is not in {text:?}"
    );
}

pub async fn get(url: &str) -> (u16, String) {
    let reply = actrix_host::Remote::new(url, None)
        .unwrap()
        .call(http::Method::GET, "", &[], "")
        .await;
    reply.map_or_else(
        |error| (0, error.to_string()),
        |reply| {
            (
                reply.status().as_u16(),
                String::from_utf8_lossy(reply.body()).into(),
            )
        },
    )
}

pub async fn metrics(ops_url: &str) -> actrix_telemetry::metrics::Snapshot {
    actrix_telemetry::metrics::Snapshot::parse(&get(&format!("{ops_url}/metrics")).await.1)
}

/// The types `acme:<name>:1` and `acme+<name>`, for tests that hold for both generations.
pub const GENERATIONS: [fn(&str) -> String; 2] = [
    |name| format!("acme:{name}:1"),
    |name| format!("acme+{name}"),
];

/// A public port, and a realm to use there.
#[derive(Clone)]
pub struct Door {
    pub mesh: Mesh,
    pub address: String,
    pub realm: u32,
    pub secret: String,
}

impl Door {
    pub fn new(address: &str, secret: &str) -> Self {
        let mesh = Mesh::new(
            &format!("ws://{address}/signaling/ws"),
            &format!("http://{address}/ais"),
        )
        .unwrap();
        Self {
            mesh,
            address: address.into(),
            realm: 1,
            secret: secret.into(),
        }
    }

    pub fn in_realm(&self, realm: u32, secret: &str) -> Self {
        Self {
            realm,
            secret: secret.into(),
            ..self.clone()
        }
    }

    pub fn registration(&self, actor_type: &str) -> Registration {
        Registration::new(self.realm, actor_type, &self.secret).unwrap()
    }

    pub async fn join(&self, registration: &Registration) -> Connection {
        Connection::register(&self.mesh, registration)
            .await
            .unwrap()
    }

    pub async fn try_actor(&self, actor_type: &str) -> Result<Connection, Error> {
        Connection::register(&self.mesh, &self.registration(actor_type)).await
    }

    pub async fn actor(&self, actor_type: &str) -> Connection {
        self.try_actor(actor_type).await.unwrap()
    }

    /// An actor that admits `caller`.
    pub async fn callee(&self, actor_type: &str, caller: &str) -> Connection {
        self.join(&self.registration(actor_type).allow(caller).unwrap())
            .await
    }

    pub async fn call(
        &self,
        method: http::Method,
        path: &str,
        headers: &[(&str, &str)],
        body: impl Into<bytes::Bytes>,
    ) -> http::Response<bytes::Bytes> {
        actrix_host::Remote::new(&format!("http://{}", self.address), None)
            .unwrap()
            .call(method, path, headers, body)
            .await
            .unwrap()
    }

    /// As `dev --json` would describe it, for the SDK peers.
    pub fn describe(&self, turn: &str) -> serde_json::Value {
        serde_json::json!({
            "signaling_url": format!("ws://{}/signaling/ws", self.address),
            "ais_url": format!("http://{}/ais", self.address),
            "turn_url": format!("turn:{turn}"),
            "realm_id": self.realm,
            "realm_secret": self.secret,
        })
    }
}

/// Registers through the doors in turn, many at once, but not so many that the last would pass its deadline.
pub async fn register_many(doors: &[&Door], count: usize) -> Vec<Identity> {
    let register =
        async |door: &&Door| Identity::register(&door.mesh, &door.registration("acme:a:1")).await;
    stream::iter(doors.iter().cycle().take(count))
        .map(register)
        .buffer_unordered(64)
        .try_collect()
        .await
        .unwrap()
}

pub fn candidate(text: impl ToString) -> Signal {
    Signal::Candidate(IceCandidate {
        candidate: text.to_string(),
        ..Default::default()
    })
}

pub async fn ping(actor: &mut Connection) -> Result<bool, Error> {
    actor
        .ping(Ping::default())
        .await
        .map(|pong| pong.credential_warning.is_some())
}

pub async fn next_event(actor: &mut Connection) -> Result<Event, Error> {
    tokio::time::timeout(PATIENCE, actor.next_event())
        .await
        .expect("no event came")
}

/// Asserts that nothing has been sent to the actor so far: its events and its pong come in one order.
pub async fn assert_no_event(actor: &mut Connection) {
    ping(actor).await.unwrap();
    let event = futures_util::FutureExt::now_or_never(actor.next_event());
    assert!(event.is_none(), "{event:?}");
}

/// Whether one actor's route to another's type finds it.
pub async fn finds(caller: &mut Connection, callee: &actrix_client::ActorId) -> bool {
    caller
        .route(&callee.actor_type, 1000)
        .await
        .unwrap()
        .contains(callee)
}

/// Sends one relay, and gives its refusal unless it arrives.
pub async fn relay(from: &mut Connection, to: &mut Connection) -> Result<(), Error> {
    let signal = candidate(rand::random::<u64>());
    let expected = Event::Signal {
        from: from.id().clone(),
        signal: signal.clone(),
    };
    from.relay(to.id(), &signal).await?;
    let arrival = async {
        while to.next_event().await? != expected {}
        Ok(())
    };
    let refusal = async {
        loop {
            if let Event::Refused(refusal) = from.next_event().await? {
                return Err(refusal.into());
            }
        }
    };
    tokio::select! {
        arrived = arrival => arrived,
        refused = refusal => refused,
        () = tokio::time::sleep(Duration::from_secs(8)) => Err(Error::TimedOut),
    }
}

/// The reason with which the mesh closes this connection.
pub async fn closed(actor: &mut Connection) -> (u16, String) {
    loop {
        if let Err(Error::Closed { code, reason }) = next_event(actor).await {
            return (code, reason);
        }
    }
}
