//! The probe: an empty call that shows whether a replica answers, whether it accepts the hop's key,
//! and what its clock says.
//!
//! The server's stack answers it, so it needs no handler, database or Redis. It changes nothing,
//! and therefore uses up no nonce. It is not in the table of methods, which keeps it out of traces
//! and metrics. A replica that is too old to know it answers `Unimplemented`.

use std::{sync::Arc, time::Duration};

use actrix_host::{Dependency, Lifecycle};
use actrix_time::{Clock, UnixTime};
use http::{HeaderValue, Uri, header::CONTENT_TYPE};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tonic::{Status, body::Body};

use crate::{
    clock_offset::ClockOffset,
    credential::CREDENTIAL_HEADER,
    lasting::{GRACE_PERIOD, LastingProblem},
    party::Party,
    stack::{self, Outcome, Request, Stack},
    verifier::{self, Verifier},
};

const PATH: &str = "/actrix.v1.Hop/Probe";
/// The response header that holds the replica's time, in milliseconds since the Unix epoch.
const TIME_HEADER: &str = "x-actrix-time";

/// The pause between two probes of one replica by one caller.
pub(crate) const PROBE_INTERVAL: Duration = Duration::from_secs(1);
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
/// For how long a server counts what a probe said of its caller's clock. This is longer than the
/// time between two probes, and shorter than [`GRACE_PERIOD`], so one delayed probe is no fault.
const READING_LIFETIME: Duration = Duration::from_secs(4);

/// A replica's answer to a probe.
pub(crate) struct ProbeAnswer {
    /// Why the replica refuses this caller's credentials, if it does.
    pub refusal: Option<String>,
    /// This is `None` if the replica did not give its time.
    pub clock_offset: Option<ClockOffset>,
}

/// Probes the one replica that `channel` leads to. The error says why no answer came.
pub(crate) async fn send(channel: &Stack, clock: &Clock) -> Result<ProbeAnswer, String> {
    let mut request = Request::new(Body::default());
    *request.method_mut() = http::Method::POST;
    *request.uri_mut() = Uri::from_static(PATH);
    let grpc = HeaderValue::from_static("application/grpc");
    request.headers_mut().insert(CONTENT_TYPE, grpc);

    let sent_at = clock.since_epoch();
    let response = match timeout(PROBE_TIMEOUT, channel.run(request)).await {
        Ok(Ok(response)) => response,
        Ok(Err(status)) => return Err(status.message().to_owned()),
        Err(_) => return Err(format!("no answer within {PROBE_TIMEOUT:?}")),
    };
    let received_at = clock.since_epoch();

    let time = response.headers().get(TIME_HEADER);
    let millis = time.and_then(|time| time.to_str().ok()?.parse().ok());
    let theirs = millis.map(Duration::from_millis);
    Ok(ProbeAnswer {
        refusal: stack::credential_refusal(&response),
        clock_offset: theirs.map(|theirs| ClockOffset::of_reading(theirs, sent_at, received_at)),
    })
}

/// Answers probes, and learns from them how this server's clock stands against its callers'.
pub(crate) struct ProbeResponder {
    verifier: Arc<Verifier>,
    clock: Clock,
    readings: Mutex<ClockReadings>,
}

/// What the latest probes said of their callers' clocks.
#[derive(Default)]
struct ClockReadings {
    agreed_at: Option<Instant>,
    disagreement: Option<Disagreement>,
}

/// A probe from a caller whose clock is too far from this server's.
struct Disagreement {
    caller: Party,
    offset: ClockOffset,
    at: Instant,
}

impl ProbeResponder {
    /// A responder that reports on the clock until `lifecycle` ends.
    pub(crate) fn start(verifier: Arc<Verifier>, clock: Clock, lifecycle: &Lifecycle) -> Arc<Self> {
        let responder = Arc::new(Self {
            verifier,
            clock,
            readings: Mutex::default(),
        });

        let reporter = lifecycle.health().reporter(Dependency::Clock).part();
        lifecycle.spawn(responder.clone().report(LastingProblem::new(reporter)));
        responder
    }

    async fn report(self: Arc<Self>, mut clock_health: LastingProblem) {
        loop {
            let problem = self.readings.lock().problem();
            clock_health.observe(problem, GRACE_PERIOD);
            sleep(PROBE_INTERVAL).await;
        }
    }

    /// Checks a probe's credential. Only one that is rightly signed counts as a caller's time.
    fn check(&self, request: &Request) -> Result<(), Status> {
        let value = stack::header(request, CREDENTIAL_HEADER).unwrap_or("");
        let header = self.verifier.check_signature(value, PATH)?;
        let signed_at = UnixTime::from_secs(header.credential.timestamp);

        let theirs = signed_at.since(UnixTime::EPOCH);
        let now = self.clock.since_epoch();
        let offset = ClockOffset::of_reading(theirs, now, now);
        self.readings.lock().record(header.caller, offset);

        verifier::check_age(signed_at, self.clock.now())
    }
}

impl ClockReadings {
    fn record(&mut self, caller: Party, offset: ClockOffset) {
        let at = Instant::now();
        if offset.is_too_large() {
            self.disagreement = Some(Disagreement { caller, offset, at });
        } else {
            self.agreed_at = Some(at);
        }
    }

    /// This server's clock is in doubt only if none of its present callers agrees with it.
    fn problem(&self) -> Option<String> {
        let is_recent = |at: Instant| at.elapsed() < READING_LIFETIME;
        let Disagreement { caller, offset, at } = self.disagreement.as_ref()?;
        if !is_recent(*at) || self.agreed_at.is_some_and(is_recent) {
            return None;
        }
        Some(format!(
            "no caller agrees with this replica's clock: {caller}'s is {offset} it"
        ))
    }
}

/// The server's layer that answers probes, and passes on every other call.
pub(crate) async fn answer(
    responder: Arc<ProbeResponder>,
    request: Request,
    next: Stack,
) -> Outcome {
    if request.uri().path() != PATH {
        return next.run(request).await;
    }

    let status = match responder.check(&request) {
        Ok(()) => Status::ok(""),
        Err(refusal) => refusal,
    };

    // A refusal carries the time too, because a wrong clock may be its reason.
    let mut response = status.into_http();
    let millis = responder.clock.since_epoch().as_millis() as u64;
    response.headers_mut().insert(TIME_HEADER, millis.into());
    Ok(response)
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    fn ahead_by(seconds: u64) -> ClockOffset {
        ClockOffset::of_reading(Duration::from_secs(seconds), Duration::ZERO, Duration::ZERO)
    }

    #[tokio::test(start_paused = true)]
    async fn a_server_doubts_its_clock_only_while_every_present_caller_disagrees() {
        let mut readings = ClockReadings::default();
        readings.record(Party::Ais, ahead_by(0));
        readings.record(Party::Turn, ahead_by(90));
        assert_eq!(readings.problem(), None);

        advance(READING_LIFETIME).await;
        readings.record(Party::Turn, ahead_by(90));
        assert_eq!(
            readings.problem().unwrap(),
            "no caller agrees with this replica's clock: turn's is 90 s ahead of it"
        );

        advance(READING_LIFETIME).await;
        assert_eq!(readings.problem(), None);
    }
}
