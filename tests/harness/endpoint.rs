//! What an actor must know to join a mesh, and shortcuts for registering actors there.

use actrix_client::{Connection, Error, Identity, Mesh, Registration};
use actrix_http::Remote;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::{Method, Response};
use serde_json::{Value, json};

/// The realm that a new mesh makes by itself.
const FIRST_REALM: u32 = 1;

/// With more registrations than this under way, the last one could pass its deadline.
const MAX_CONCURRENT_REGISTRATIONS: usize = 64;

/// The public port of a signaling replica, and the realm that actors join through it.
#[derive(Clone)]
pub struct Endpoint {
    /// The client library's view of the same port.
    pub mesh: Mesh,
    /// The port, as `HOST:PORT`.
    pub address: String,
    pub realm: u32,
    /// The realm's secret.
    pub secret: String,
}

impl Endpoint {
    /// The endpoint at `address`, in realm 1, whose secret is `secret`.
    pub fn new(address: &str, secret: &str) -> Self {
        Self {
            mesh: Mesh::new(&signaling_url(address), &ais_url(address)).unwrap(),
            address: address.to_owned(),
            realm: FIRST_REALM,
            secret: secret.to_owned(),
        }
    }

    /// The same port, with another realm.
    pub fn in_realm(&self, realm: u32, secret: &str) -> Self {
        Self {
            realm,
            secret: secret.to_owned(),
            ..self.clone()
        }
    }

    /// A registration for an actor of this type in this realm. It has no ACL yet.
    pub fn registration(&self, actor_type: &str) -> Registration {
        Registration::new(self.realm, actor_type, &self.secret).unwrap()
    }

    /// Registers and connects an actor as `registration` describes it.
    pub async fn join(&self, registration: &Registration) -> Connection {
        Connection::register(&self.mesh, registration)
            .await
            .unwrap()
    }

    /// Registers and connects an actor of this type, or gives the reason why that failed.
    pub async fn try_actor(&self, actor_type: &str) -> Result<Connection, Error> {
        let registration = self.registration(actor_type);
        Connection::register(&self.mesh, &registration).await
    }

    /// Registers and connects an actor of this type.
    pub async fn actor(&self, actor_type: &str) -> Connection {
        self.try_actor(actor_type).await.unwrap()
    }

    /// Registers and connects an actor whose ACL admits actors of the type `caller`.
    pub async fn callee(&self, actor_type: &str, caller: &str) -> Connection {
        let registration = self.registration(actor_type).allow(caller).unwrap();
        self.join(&registration).await
    }

    /// Makes an HTTP request to the port, on a new connection. Each header is a name and a value.
    pub async fn call(
        &self,
        method: Method,
        path: &str,
        headers: &[(&str, &str)],
        body: impl Into<Bytes>,
    ) -> Response<Bytes> {
        let server = Remote::new(&format!("http://{}", self.address), None).unwrap();
        server.call(method, path, headers, body).await.unwrap()
    }

    /// Describes the mesh as `actrix-mesh dev --json` would, which is what the SDK peers read.
    pub fn describe(&self, turn_address: &str) -> Value {
        json!({
            "signaling_url": signaling_url(&self.address),
            "ais_url": ais_url(&self.address),
            "turn_url": format!("turn:{turn_address}"),
            "realm_id": self.realm,
            "realm_secret": self.secret,
        })
    }
}

fn signaling_url(address: &str) -> String {
    format!("ws://{address}/signaling/ws")
}

fn ais_url(address: &str) -> String {
    format!("http://{address}/ais")
}

/// Registers `count` signed actors, spread evenly over the endpoints, without connecting them.
pub async fn register_many(endpoints: &[&Endpoint], count: usize) -> Vec<Identity> {
    let register = async |endpoint: &&Endpoint| {
        let registration = endpoint.registration("acme:a:1");
        Identity::register(&endpoint.mesh, &registration).await
    };

    stream::iter(endpoints.iter().cycle().take(count))
        .map(register)
        .buffer_unordered(MAX_CONCURRENT_REGISTRATIONS)
        .try_collect()
        .await
        .unwrap()
}
