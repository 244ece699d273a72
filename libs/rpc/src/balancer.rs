//! Spreads calls over the replicas of a callee, and avoids those that fail.
//!
//! tonic's own balancer neither resolves a name again nor tells a stalled replica from an idle one.

use std::{
    error::Error,
    fmt::Display,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_host::Watched;
use http::Uri;
use http_body_util::BodyExt;
use hyper::client::conn::http2::SendRequest;
use rustls::ClientConfig;
use tokio::time::{Instant, timeout};
use tonic::{Code, Status, body::Body};

use crate::{
    cause::Cause,
    methods::{self, Kind},
    outages::ANSWER_WITHIN_HEADER,
    party::Party,
    replica::Replica,
    resolver::{Replicas, Resolver},
    stack::{self, Outcome, Request, Response, STATUS_HEADER},
};

/// The time allowed for connecting to one replica.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// The time that one replica gets for a call that can be made again. It leaves time for a second
/// replica inside the call's deadline.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(2);
/// The time after which a replica is asked to say what it is waiting for. That leaves its answer
/// time to arrive within [`ATTEMPT_TIMEOUT`].
const EXPLAIN_AFTER: Duration = Duration::from_millis(1800);
/// How long a replica is avoided after it has failed.
const AVOID_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// How long a replica is avoided after it has not answered. This is longer, because finding out
/// that a replica is silent costs a caller seconds.
const AVOID_AFTER_SILENCE: Duration = Duration::from_secs(10);

/// The bottom of a client's stack: it sends each request to one replica, round-robin.
pub(crate) struct Balancer {
    callee: Party,
    tls: Option<Watched<ClientConfig>>,
    resolver: Arc<Resolver>,
    /// The round-robin position. It starts at random, so that callers do not all begin with the
    /// same replica.
    next_index: AtomicUsize,
}

/// A replica, and a handle on its open connection.
struct Connected {
    replica: Arc<Replica>,
    sender: SendRequest<Body>,
}

impl Balancer {
    pub(crate) fn new(
        callee: Party,
        resolver: Resolver,
        tls: Option<Watched<ClientConfig>>,
    ) -> Self {
        let first_index = usize::from(rand::random::<u16>());
        Self {
            callee,
            tls,
            resolver: Arc::new(resolver),
            next_index: AtomicUsize::new(first_index),
        }
    }

    /// A balancer for the same callee, over the replicas of another resolver.
    pub(crate) fn with_resolver(&self, resolver: Resolver) -> Self {
        Self::new(self.callee, resolver, self.tls.clone())
    }

    /// The callee's replicas, of which there is at least one.
    pub(crate) async fn replicas(&self) -> Result<Arc<Replicas>, Status> {
        let replicas = self.resolver.replicas().await;
        replicas.map_err(|error| self.unreachable(error))
    }

    /// Sends a request to one replica, once, and avoids that replica for a while if it fails.
    pub(crate) async fn send(self: Arc<Self>, mut request: Request) -> Outcome {
        let kind = methods::kind_of(request.uri().path());
        *request.uri_mut() = self.absolute_uri(request.uri().path())?;

        let attempt_timeout = match kind {
            Kind::Repeatable | Kind::Stream => {
                let millis = EXPLAIN_AFTER.as_millis() as u64;
                let headers = request.headers_mut();
                headers.insert(ANSWER_WITHIN_HEADER, millis.into());
                ATTEMPT_TIMEOUT
            }
            // A call that cannot be repeated gets its whole deadline at one replica.
            Kind::Once | Kind::Legacy => Duration::MAX,
        };
        let Connected { replica, sender } = self.connect_to_next().await?;

        let sent_at = Instant::now();
        match timeout(attempt_timeout, exchange(sender, request, kind)).await {
            Ok(Ok(response)) => {
                // The replica answers, but says that it cannot help. It may have lost its
                // database, or not have its keys yet.
                if stack::response_code(&response) == Code::Unavailable {
                    replica.avoid_for(avoidance_after_outage(sent_at.elapsed()));
                }
                Ok(response)
            }
            Ok(Err(error)) => {
                replica.avoid_for(AVOID_AFTER_FAILURE);
                // hyper's own message is generic; its source says what went wrong.
                match error.source() {
                    Some(source) => Err(self.unreachable(source)),
                    None => Err(self.unreachable(&error)),
                }
            }
            Err(_) => {
                replica.avoid_for(AVOID_AFTER_SILENCE);
                Err(self.unreachable(format!("no answer within {ATTEMPT_TIMEOUT:?}")))
            }
        }
    }

    /// Finds the next replica that takes a connection, trying the avoided ones last. Nothing has
    /// been sent yet, so a call of any kind may move on to another replica.
    async fn connect_to_next(&self) -> Result<Connected, Status> {
        let mut replicas = self.replicas().await?.to_vec();

        let first = self.next_index.fetch_add(1, Relaxed) % replicas.len();
        replicas.rotate_left(first);
        // The sort is stable, so the replicas that are not avoided keep their round-robin order.
        let now = Instant::now();
        replicas.sort_by_cached_key(|replica| replica.remaining_avoidance(now));

        let mut last_problem = String::new();
        for replica in replicas {
            let connecting = replica.connect(self.callee, self.tls.as_ref());
            let connected = timeout(CONNECT_TIMEOUT, connecting).await;
            match connected {
                Ok(Ok(sender)) => return Ok(Connected { replica, sender }),
                Ok(Err(error)) => {
                    replica.avoid_for(AVOID_AFTER_FAILURE);
                    last_problem = error.to_string();
                }
                Err(_) => {
                    replica.avoid_for(AVOID_AFTER_SILENCE);
                    last_problem = "connecting timed out".to_owned();
                }
            }
        }
        Err(self.unreachable(last_problem))
    }

    /// The URI of a method at the callee. HTTP/2 needs a scheme and an authority, and tonic's
    /// clients give only the path.
    fn absolute_uri(&self, path: &str) -> Result<Uri, Status> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        Uri::builder()
            .scheme(scheme)
            .authority(self.callee.name())
            .path_and_query(path)
            .build()
            .map_err(|error| Status::internal(error.to_string()))
    }

    /// The status of a call that no replica answered.
    fn unreachable(&self, problem: impl Display) -> Status {
        let callee = self.callee;
        let names = self.resolver.names();
        Cause::Unreachable.into_status(format!("cannot reach {callee} at {names}: {problem}"))
    }
}

/// How long to avoid a replica that took `waited` to say that it cannot help. One whose database
/// hangs costs a caller as much as one that is silent.
fn avoidance_after_outage(waited: Duration) -> Duration {
    if waited >= EXPLAIN_AFTER {
        AVOID_AFTER_SILENCE
    } else {
        AVOID_AFTER_FAILURE
    }
}

/// Sends a request and waits for its response. A unary answer is read whole, so that one which
/// breaks off counts as this replica's failure.
async fn exchange(
    mut sender: SendRequest<Body>,
    request: Request,
    kind: Kind,
) -> hyper::Result<Response> {
    let (head, body) = sender.send_request(request).await?.into_parts();

    let has_ended = head.headers.contains_key(STATUS_HEADER);
    let body = if kind == Kind::Stream || has_ended {
        Body::new(body)
    } else {
        Body::new(body.collect().await?)
    };
    Ok(Response::from_parts(head, body))
}
