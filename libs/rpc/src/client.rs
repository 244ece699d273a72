//! The client side of the stack: a channel that signs, retries and balances calls.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use actrix_host::{FileError, SecretList, Watched, tls};
use actrix_time::Clock;
use backon::{BackoffBuilder, ExponentialBuilder};
use futures_util::future::{BoxFuture, join_all};
use http::HeaderValue;
use http_body_util::{BodyExt, Full};
use tokio::time::{Instant, sleep, timeout_at};
use tonic::{Code, Status, body::Body};
use tower::{Service, ServiceBuilder};

use crate::{
    balancer::Balancer,
    cause::Cause,
    clock_offset::ClockOffset,
    credential::{self, CREDENTIAL_HEADER},
    hop_health::{self, HopHealth, Probed, Traffic},
    limits::{self, Limits, MAX_IN_FLIGHT},
    member::Member,
    methods::{self, Kind},
    observe::{self, Side},
    party::{Hop, Party},
    probe::{self, PROBE_INTERVAL},
    resolver::Resolver,
    stack::{self, Outcome, Request, Response, Stack, middleware},
};

/// The time allowed for a call with all its retries. The SDKs wait 15 s or more for a request
/// that needs such a call.
const CALL_TIMEOUT: Duration = Duration::from_secs(5);

/// The time allowed for a call once a replica has named an outage. It ends just before
/// [`CALL_TIMEOUT`], so that the caller hears of that outage and not of a deadline.
const OUTAGE_TIMEOUT: Duration = Duration::from_millis(4800);

/// The pauses before the retries of a repeatable call.
const RETRY_BACKOFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(20))
    .with_max_times(3);

/// The way to the replicas of one service, for tonic's generated clients. It is cheap to clone,
/// and clones share their connections and their limit on calls in flight.
#[derive(Clone)]
pub struct Channel {
    stack: Stack,
    signer: Arc<Signer>,
    balancer: Arc<Balancer>,
}

/// A channel to one replica alone.
pub struct ReplicaChannel {
    /// The replica's IP address and port.
    pub address: String,
    pub channel: Channel,
}

/// Makes the credentials of one hop.
struct Signer {
    hop: Hop,
    keys: Watched<SecretList>,
    clock: Clock,
}

impl Signer {
    fn new(caller: &Member, callee: Party) -> Result<Self, FileError> {
        Ok(Self {
            hop: Hop {
                caller: caller.party,
                callee,
            },
            keys: caller.hop_keys(callee)?,
            clock: caller.clock.clone(),
        })
    }

    /// A value for [`CREDENTIAL_HEADER`] that is good for one call of the method at `path`.
    fn credential(&self, path: &str) -> String {
        let keys = self.keys.get();
        credential::sign(self.hop.caller, keys.current(), path, self.clock.now())
    }
}

impl Member {
    /// A channel to `callee`. `addresses` is one `host:port`, or several with commas between them,
    /// and each name may resolve to many replicas.
    ///
    /// A channel from one service to another reports the hop's health until the caller's life
    /// cycle ends. Any other connects on first use.
    pub fn channel(&self, callee: Party, addresses: &str) -> Result<Channel, FileError> {
        let signer = Signer::new(self, callee)?;
        let tls = match &self.tls_dir {
            Some(directory) => Some(tls::mutual_client(directory)?),
            None => None,
        };

        let balancer = Balancer::new(callee, Resolver::new(addresses), tls);
        let joins_two_services = Party::SERVICES.contains(&self.party) && self.party != callee;
        if !joins_two_services {
            return Ok(Channel::new(Arc::new(signer), balancer, None));
        }

        let health = HopHealth::new(callee, self.lifecycle.health());
        let channel = Channel::new(Arc::new(signer), balancer, Some(health.traffic()));
        self.lifecycle.spawn(channel.clone().keep_probing(health));
        Ok(channel)
    }

    /// The value of [`CREDENTIAL_HEADER`] for one call made by other means, such as grpcurl.
    pub fn credential(&self, callee: Party, path: &str) -> Result<String, FileError> {
        let signer = Signer::new(self, callee)?;
        Ok(signer.credential(path))
    }
}

impl Channel {
    fn new(signer: Arc<Signer>, balancer: Balancer, traffic: Option<Arc<Traffic>>) -> Self {
        let side = Side::Client(signer.hop);
        let limits = Limits::new(MAX_IN_FLIGHT, CALL_TIMEOUT);
        let balancer = Arc::new(balancer);
        let transport = {
            let balancer = balancer.clone();
            Stack::new(move |request| balancer.clone().send(request))
        };

        let stack = ServiceBuilder::new()
            .layer(middleware(side, observe::trace))
            .layer(middleware(side, observe::measure))
            .layer(middleware(limits, limits::enforce))
            .layer(middleware(traffic, hop_health::note_traffic))
            .layer(middleware(RETRY_BACKOFF, retry))
            // Signing is inside the retry, because every attempt needs a nonce of its own.
            .layer(middleware(signer.clone(), sign))
            .service(transport);

        Self {
            stack,
            signer,
            balancer,
        }
    }

    /// A channel to the same service at another address.
    pub fn at(&self, address: &str) -> Self {
        self.with_resolver(Resolver::new(address))
    }

    /// One channel for each of the service's replicas. They share this channel's connections.
    pub async fn replicas(&self) -> Result<Vec<ReplicaChannel>, Status> {
        let replicas = self.balancer.replicas().await?;

        let channels = replicas.iter().map(|replica| ReplicaChannel {
            address: replica.address.to_string(),
            channel: self.with_resolver(Resolver::only(replica.clone())),
        });
        Ok(channels.collect())
    }

    /// The caller's clock.
    pub fn clock(&self) -> &Clock {
        &self.signer.clock
    }

    /// How far the clock of the one replica that this channel leads to is from this host's. The
    /// replica tells that even if the difference makes it refuse every call.
    pub async fn clock_offset(&self) -> Option<ClockOffset> {
        let answer = probe::send(&self.stack, self.clock()).await;
        answer.ok()?.clock_offset
    }

    /// Probes every replica at intervals, and gives the outcomes to `health`. It never returns.
    async fn keep_probing(self, mut health: HopHealth) {
        loop {
            match self.replicas().await {
                Ok(replicas) => {
                    let probes = replicas.into_iter().map(ReplicaChannel::probe);
                    health.judge(&join_all(probes).await);
                }
                Err(status) => health.judge_unreachable(status.message().to_owned()),
            }
            sleep(PROBE_INTERVAL).await;
        }
    }

    /// A channel for the same hop, to the replicas of another resolver. It reports no health.
    fn with_resolver(&self, resolver: Resolver) -> Self {
        let balancer = self.balancer.with_resolver(resolver);
        Self::new(self.signer.clone(), balancer, None)
    }
}

impl ReplicaChannel {
    async fn probe(self) -> Probed {
        let Self { address, channel } = self;
        let answer = probe::send(&channel.stack, channel.clock()).await;
        Probed { address, answer }
    }
}

impl Service<Request> for Channel {
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response, Infallible>>;

    /// A channel is always ready: it sheds a call that it has no room for.
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        self.stack.respond(request)
    }
}

/// The layer that adds a fresh credential to a request.
async fn sign(signer: Arc<Signer>, mut request: Request, next: Stack) -> Outcome {
    let credential = signer.credential(request.uri().path());
    let mut value =
        HeaderValue::try_from(credential).map_err(|error| Status::internal(error.to_string()))?;
    // Besides hiding the value, this keeps it out of the HPACK table, where it would be of no use.
    value.set_sensitive(true);

    request.headers_mut().insert(CREDENTIAL_HEADER, value);
    next.run(request).await
}

/// The layer that sends a repeatable call again, after each pause of `backoff`, for as long as it
/// fails with `Unavailable`.
///
/// If every attempt fails, an outage that a replica has named is preferred to a later silence,
/// because it shows that the callee can be reached and says what is wrong.
async fn retry(backoff: ExponentialBuilder, request: Request, next: Stack) -> Outcome {
    if methods::kind_of(request.uri().path()) != Kind::Repeatable {
        return next.run(request).await;
    }

    let outage_deadline = Instant::now() + OUTAGE_TIMEOUT;
    let (head, body) = request.into_parts();
    let message = body.collect().await?.to_bytes();
    let mut pauses = backoff.build();
    let mut named_outage: Option<Status> = None;

    loop {
        let body = Body::new(Full::new(message.clone()));
        let attempt = next.run(Request::from_parts(head.clone(), body));
        let outcome = match &named_outage {
            None => attempt.await,
            Some(outage) => match timeout_at(outage_deadline, attempt).await {
                Ok(outcome) => outcome,
                Err(_) => return Err(outage.clone()),
            },
        };
        if stack::code(&outcome) != Code::Unavailable {
            return outcome;
        }

        if let Some(status) = stack::unavailable_status(&outcome)
            && let Some(Cause::Outage(outage)) = Cause::of(&status)
        {
            // The status is made anew, to leave out the other headers of its response.
            named_outage = Some(Cause::Outage(outage).into_status(status.message()));
        }
        let Some(pause) = pauses.next() else {
            return match named_outage {
                Some(outage) => Err(outage),
                None => outcome,
            };
        };
        sleep(pause).await;
    }
}
