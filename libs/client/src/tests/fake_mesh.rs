//! A signaling server in the test's own process, which does only what the test tells it to.

use std::time::Duration;

use actrix_identity::CloseReason;
use actrix_proto::{
    Message as _,
    actr::Pong,
    frame::{self, Envelope, envelope::Flow, reply, request},
};
use futures_util::{SinkExt, StreamExt};
use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinHandle,
    time::timeout,
};
use tokio_tungstenite::{
    WebSocketStream, accept_async,
    tungstenite::{Message, protocol::CloseFrame},
};

use crate::{
    Actor, ActorId, Connection, Credential, Error, Handle, Identity, KeyId, Mesh, Refusal,
};

/// The id of the actor under test.
pub(super) const OWN_ID: &str = "1@1/acme:caller:1";
/// The heartbeat interval of the actor under test, which no test reaches without moving the clock.
pub(super) const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(10);
/// How long a test waits for something that should happen at once, before it fails.
const TEST_TIMEOUT: Duration = Duration::from_secs(60);

/// Waits for `future`, and fails the test instead of hanging.
pub(super) async fn soon<T>(future: impl Future<Output = T>) -> T {
    timeout(TEST_TIMEOUT, future).await.unwrap()
}

/// Moves Tokio's clock forward. It then runs on, so that waiting for a socket skips no time.
pub(super) async fn skip_time(duration: Duration) {
    tokio::time::pause();
    tokio::time::advance(duration).await;
    tokio::time::resume();
}

/// The id of another actor.
pub(super) fn peer(serial: u64) -> ActorId {
    format!("{serial:x}@1/acme:echo:1").parse().unwrap()
}

/// Starts a route request for the type of [`peer`], in a task of its own.
pub(super) fn spawn_route(handle: &Handle) -> JoinHandle<Result<Vec<ActorId>, Error>> {
    let handle = handle.clone();
    tokio::spawn(async move { handle.route(&peer(0).actor_type, 1).await })
}

/// The answer to a route request that has found `candidate`.
pub(super) fn route_answer(candidate: &ActorId) -> reply::Payload {
    let success = reply::route::Found {
        candidates: vec![candidate.encode().into()],
        addresses: Vec::new(),
    };
    reply::Payload::Route(reply::Route { success })
}

/// The listening side of the fake.
pub(super) struct FakeMesh {
    listener: TcpListener,
    mesh: Mesh,
}

impl FakeMesh {
    pub(super) async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let signaling_url = format!("ws://{address}/signaling/ws");
        let mesh = Mesh::new(&signaling_url, &format!("http://{address}/ais")).unwrap();
        Self { listener, mesh }
    }

    /// Opens a connection as `id`, and gives both of its ends.
    pub(super) async fn connection(&self, id: &str) -> (Connection, ServerSocket) {
        let identity = Identity {
            id: id.parse().unwrap(),
            credential: Credential::Sealed {
                key: KeyId(1),
                token: b"the fake checks no credential".to_vec(),
            },
            expires_at: 0,
            heartbeat: HEARTBEAT_INTERVAL,
            turn_username: String::new(),
            turn_password: "the first password".to_owned(),
            renewal_token: Vec::new(),
            parameters: Vec::new(),
        };

        let opening = Connection::open(&self.mesh, identity);
        let (connection, server) = tokio::join!(opening, self.accept());
        (connection.unwrap(), server)
    }

    /// Starts an actor as [`OWN_ID`], and answers its first heartbeat.
    pub(super) async fn actor(&self) -> (Actor, ServerSocket) {
        let (connection, mut server) = self.connection(OWN_ID).await;
        let actor = Actor::from(connection);
        server.answer_heartbeat().await;
        (actor, server)
    }

    /// Accepts the next WebSocket.
    pub(super) async fn accept(&self) -> ServerSocket {
        let stream = self.accept_tcp().await;
        ServerSocket(accept_async(stream).await.unwrap())
    }

    /// Accepts the next TCP connection, and leaves it unanswered.
    pub(super) async fn accept_tcp(&self) -> TcpStream {
        let (stream, _) = soon(self.listener.accept()).await.unwrap();
        stream.set_nodelay(true).unwrap();
        stream
    }
}

/// The server's end of one WebSocket. Dropping it breaks the connection without a close frame.
pub(super) struct ServerSocket(WebSocketStream<TcpStream>);

impl ServerSocket {
    /// The next envelope from the client.
    pub(super) async fn receive(&mut self) -> Envelope {
        let message = soon(self.0.next()).await.unwrap().unwrap();
        Envelope::decode(message.into_data()).unwrap()
    }

    /// Answers the next envelope with `answer`, and gives the request that it held.
    pub(super) async fn answer_next(&mut self, answer: reply::Payload) -> request::Payload {
        let envelope = self.receive().await;
        self.answer(&envelope, answer).await;

        let Some(Flow::Request(request)) = envelope.flow else {
            panic!("{envelope:?} is no request");
        };
        request.payload.unwrap()
    }

    /// Answers the next envelope with a plain success, and gives the request that it held.
    pub(super) async fn accept_next(&mut self) -> request::Payload {
        self.answer_next(reply::Payload::Done(frame::Done {})).await
    }

    /// Asserts that the next envelope is a heartbeat, and answers it.
    pub(super) async fn answer_heartbeat(&mut self) {
        let pong = reply::Payload::Pong(Pong::default());
        let request = self.answer_next(pong).await;
        assert!(matches!(request, request::Payload::Ping(_)), "{request:?}");
    }

    pub(super) async fn answer(&mut self, asked: &Envelope, answer: reply::Payload) {
        self.send(Some(asked.envelope_id.clone()), answer).await;
    }

    pub(super) async fn refuse(&mut self, asked: &Envelope, refusal: &Refusal) {
        let answer = reply::Payload::Error(refusal.clone().into());
        self.answer(asked, answer).await;
    }

    /// Tells the client that `actor` has connected.
    pub(super) async fn announce(&mut self, actor: &ActorId) {
        let id = actor.encode().into();
        self.send(None, reply::Payload::Up(reply::Up { id })).await;
    }

    /// Sends the close frame that signaling sends for `reason`.
    pub(super) async fn close(&mut self, reason: CloseReason) {
        let frame = CloseFrame {
            code: reason.code().into(),
            reason: reason.reason().into(),
        };
        self.0.send(Message::Close(Some(frame))).await.unwrap();
    }

    async fn send(&mut self, reply_for: Option<String>, payload: reply::Payload) {
        let reply = frame::Reply {
            payload: Some(payload),
            ..Default::default()
        };
        let envelope = Envelope {
            reply_for,
            flow: Some(Flow::Reply(reply)),
            ..Default::default()
        };

        let message = Message::Binary(envelope.encode_to_vec().into());
        self.0.send(message).await.unwrap();
    }
}
