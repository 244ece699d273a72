//! One task watches the time, the realms and the keys for every connection.

use std::{sync::Arc, time::Duration};

use actrix_identity::{ActorId, Generation, Standing};
use actrix_proto::mesh::realm::Admission;

use crate::{Hub, link::Link, metrics::LISTED, outbox::Close};

const INTERVAL: Duration = Duration::from_secs(1);
/// For a connection that names nobody, to register or show a credential.
const ANONYMOUS_SECONDS: u64 = 30;
/// Browsers ping this often whatever they are told.
const BROWSER_HEARTBEAT: u64 = 25;
const MIN_SILENCE_SECONDS: u64 = 60;
const DRAIN_TIME_PER_ACTOR: Duration = Duration::from_millis(20);

impl Hub {
    /// The interval at which actors of this generation really ping.
    pub(crate) fn heartbeat(&self, generation: Generation) -> u64 {
        generation.heartbeat(self.config.heartbeat)
    }

    /// The longest that an actor may take between pings. Only an open realm can have browsers.
    fn slowest_heartbeat(&self, actor: &ActorId, standing: &Standing, now: u64) -> u64 {
        let is_open = standing
            .realm(actor.realm, now)
            .is_ok_and(|realm| realm.admission() == Admission::Open);
        let may_be_browser = is_open && actor.generation() == Generation::Signed;
        self.heartbeat(actor.generation())
            .max(if may_be_browser { BROWSER_HEARTBEAT } else { 0 })
    }

    /// By when a connection must show a live credential. One that claims an identity may need a heartbeat to be
    /// refused, a renewal, and another heartbeat.
    pub(crate) fn prove_by(&self, claimed: Option<&ActorId>) -> u64 {
        let now = self.clock.unix();
        let patience =
            |actor| (4 * self.slowest_heartbeat(actor, &self.standing.get(), now)).max(10);
        now + claimed.map_or(ANONYMOUS_SECONDS, patience)
    }

    fn all_links(&self) -> Vec<Arc<Link>> {
        self.links.iter().map(|link| link.clone()).collect()
    }

    pub(crate) async fn sweep_on_schedule(self: Arc<Self>) {
        let (mut standing, mut keys) = (self.standing.changes(), self.keys.changes());
        loop {
            tokio::select! {
                () = tokio::time::sleep(INTERVAL) => {}
                _ = standing.changed() => {}
                _ = keys.changed() => {}
            }
            self.sweep();
            LISTED.set(self.directory.len() as i64);
        }
    }

    fn sweep(&self) {
        let (standing, keys, now) = (self.standing.get(), self.keys.index(), self.clock.unix());
        let (heartbeat, monotonic) = (
            self.heartbeat(Generation::Sealed),
            self.clock.monotonic().as_secs(),
        );
        let silence = (3 * heartbeat).max(MIN_SILENCE_SECONDS);
        for link in self.links.iter() {
            link.outbox.close_if_stuck(monotonic);
            let entry = link.entry();
            if entry
                .as_ref()
                .map(|entry| entry.id.serial)
                .or(link.claimed_serial)
                .is_some_and(|serial| standing.is_revoked(serial))
            {
                link.outbox.close(Close::Revoked);
            } else if link.prove_by().is_some_and(|deadline| now > deadline) {
                link.outbox.close(Close::Unproven);
            }
            let Some(entry) = entry.filter(|_| link.is_proven()) else {
                continue;
            };
            let (key, valid_until) = link.credential();
            // A browser renews only after a refusal, and shows the result a heartbeat later.
            let overdue =
                || now > valid_until + 2 * self.slowest_heartbeat(&entry.id, &standing, now);
            if !keys.state(key, now).verifies() || (now > valid_until && overdue()) {
                link.doubt(self.prove_by(Some(&entry.id)));
                self.unlist(&entry, "its credential has ended");
            } else if now > link.heard_at() + silence && link.is_listed() {
                self.unlist(&entry, "silent");
            }
        }
    }

    /// At shutdown, closes the connections one after another, so that the other replicas meet no storm.
    pub(crate) async fn move_actors_off(self: Arc<Self>) {
        self.lifecycle.draining().await;
        let (links, started) = (self.all_links(), tokio::time::Instant::now());
        let step = DRAIN_TIME_PER_ACTOR.min(self.config.drain_spread / links.len().max(1) as u32);
        for (link, place) in links.iter().zip(0..) {
            tokio::time::sleep_until(started + step * place).await;
            link.outbox.close(Close::Shutdown);
        }
        // Those that were being admitted when the drain began.
        self.all_links()
            .iter()
            .for_each(|link| link.outbox.close(Close::Shutdown));
    }
}
