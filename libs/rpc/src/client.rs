//! The client side of the stack.

use std::{
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use actrix_host::{Clock, FileError, SecretList, Watched, tls};
use backon::{BackoffBuilder, ExponentialBuilder};
use http::HeaderValue;
use http_body_util::{BodyExt, Full};
use tokio::sync::Semaphore;
use tonic::{Code, Status, body::Body};
use tower::{Service, ServiceBuilder};

use crate::{
    CREDENTIAL_HEADER, Member, Party,
    balance::Balancer,
    credential,
    layers::{self, MAX_IN_FLIGHT, Side},
    methods::{self, Kind},
    stack::{self, Outcome, Request, Response, Stack, around},
};

/// For a call with all its retries. The SDKs wait 15 s or more for what needs one.
const DEADLINE: Duration = Duration::from_secs(5);
const BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(20))
    .with_max_times(3);

/// A connection to the replicas of one service, for tonic's generated clients.
#[derive(Clone)]
pub struct Channel {
    stack: Stack,
    signer: Arc<Signer>,
    balancer: Arc<Balancer>,
}

struct Signer {
    caller: Party,
    callee: Party,
    keys: Watched<SecretList>,
    clock: Clock,
}

impl Member {
    /// Connects on first use. `addresses` is `host:port`, or several with commas; a name may resolve to many replicas.
    pub fn channel(&self, callee: Party, addresses: &str) -> Result<Channel, FileError> {
        let keys = self.secrets.watch(&self.party.hop_secret(callee))?;
        let tls = self
            .tls_dir
            .as_deref()
            .map(tls::mutual_client)
            .transpose()?;
        let signer = Signer {
            caller: self.party,
            callee,
            keys,
            clock: self.clock.clone(),
        };
        Ok(Channel::new(
            Arc::new(signer),
            Balancer::new(callee, addresses, tls),
        ))
    }
}

impl Channel {
    fn new(signer: Arc<Signer>, balancer: Balancer) -> Self {
        let (side, balancer) = (
            Side::Client {
                caller: signer.caller,
                callee: signer.callee,
            },
            Arc::new(balancer),
        );
        let sender = balancer.clone();
        let stack = ServiceBuilder::new()
            .layer(around(side, layers::trace))
            .layer(around(side, layers::measure))
            .layer(around(
                Arc::new(Semaphore::new(MAX_IN_FLIGHT)),
                layers::shed,
            ))
            .layer(around(DEADLINE, layers::deadline))
            .layer(around((), retry))
            // Inside the retry: every try needs a nonce of its own.
            .layer(around(signer.clone(), sign))
            .service(Stack::new(move |request| sender.clone().send(request)));
        Self {
            stack,
            signer,
            balancer,
        }
    }

    /// A channel to the same service at another address.
    pub fn at(&self, address: &str) -> Self {
        Self::new(self.signer.clone(), self.balancer.at(address))
    }

    /// One channel for each replica, with its address.
    pub async fn replicas(&self) -> Result<Vec<(String, Self)>, Status> {
        let alone = |(address, balancer)| (address, Self::new(self.signer.clone(), balancer));
        Ok(self
            .balancer
            .split()
            .await?
            .into_iter()
            .map(alone)
            .collect())
    }
}

impl Service<Request> for Channel {
    type Response = Response;
    type Error = std::convert::Infallible;
    type Future = futures_util::future::BoxFuture<'static, Result<Response, Self::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.stack.poll_ready(context)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        self.stack.call(request)
    }
}

async fn sign(signer: Arc<Signer>, mut request: Request, next: Stack) -> Outcome {
    let header = credential::header(
        signer.caller,
        signer.keys.get().current(),
        request.uri().path(),
        signer.clock.unix(),
    );
    let mut header =
        HeaderValue::try_from(header).map_err(|error| Status::internal(error.to_string()))?;
    // Also keeps a value that is used once out of the HPACK table.
    header.set_sensitive(true);
    request.headers_mut().insert(CREDENTIAL_HEADER, header);
    next.run(request).await
}

async fn retry((): (), request: Request, next: Stack) -> Outcome {
    if methods::find(request.uri().path()).is_none_or(|method| method.kind != Kind::Repeatable) {
        return next.run(request).await;
    }
    let (head, body) = request.into_parts();
    let body = body.collect().await?.to_bytes();
    let mut pauses = BACKOFF.build();
    loop {
        let outcome = next
            .run(Request::from_parts(
                head.clone(),
                Body::new(Full::new(body.clone())),
            ))
            .await;
        match (stack::code(&outcome), pauses.next()) {
            (Code::Unavailable, Some(pause)) => tokio::time::sleep(pause).await,
            _ => return outcome,
        }
    }
}
