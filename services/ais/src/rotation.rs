//! When the key is replaced. Every replica decides alike, and ks lets only the first of them through.

use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use actrix_identity::{KeyId, KeyIndex};
use actrix_proto::mesh::KeyRequest;
use actrix_telemetry::metrics::{self, Gauge};
use tonic::Status;
use tracing::Instrument;

use crate::Ais;

const MAX_LEAD: u64 = 600;
/// Checking costs nothing until a rotation is due, so one interval suits keys of any life.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
const FAILURES_PER_REPORT: u32 = 40;

static KEY_AGE: LazyLock<Gauge> =
    LazyLock::new(|| metrics::register("key_age_seconds", "Age of the current key"));
static OVERDUE: LazyLock<Gauge> = LazyLock::new(|| {
    metrics::register(
        "key_rotation_overdue",
        "1 while a rotation is due and has not succeeded",
    )
});

fn is_due(index: &KeyIndex, rotate_every: u64, now: u64) -> bool {
    index.current(now).is_none_or(|key| {
        let lead = (key.expires_at.saturating_sub(key.created_at) / 4).clamp(1, MAX_LEAD);
        let ending = key.expires_at != 0 && now + lead >= key.expires_at;
        now > key.created_at
            && (ending || (rotate_every != 0 && now >= key.created_at + rotate_every))
    })
}

impl Ais {
    /// Makes a new key, unless somebody has made one since `newest`.
    pub(crate) async fn replace_key(&self, newest: KeyId) -> Result<KeyIndex, Status> {
        let index = KeyIndex::from(
            self.ks
                .clone()
                .replace(KeyRequest { key_id: newest.0 })
                .await?
                .into_inner(),
        );
        self.keys.learn(index.clone());
        Ok(index)
    }

    pub(crate) async fn rotate_on_schedule(self: Arc<Self>) {
        let (mut changes, mut failures) = (self.keys.changes(), 0u32);
        while changes.wait_for(|loaded| *loaded).await.is_ok() {
            let (index, now) = (KeyIndex::clone(&self.keys.index()), self.clock.unix());
            KEY_AGE.set(
                index
                    .keys
                    .last()
                    .map_or(0, |key| now.saturating_sub(key.created_at) as i64),
            );
            let span = || tracing::info_span!("rotate key", service = "ais");
            if !is_due(&index, self.config.rotate_every, now) {
                failures = 0;
            } else if let Err(status) = self.replace_key(index.newest).instrument(span()).await {
                if failures.is_multiple_of(FAILURES_PER_REPORT) {
                    let issuing = if index.current(now).is_some() {
                        "goes on until the key expires"
                    } else {
                        "has stopped"
                    };
                    tracing::error!(
                        cause = status.message(),
                        "cannot rotate the key; issuing {issuing}"
                    );
                }
                failures = failures.saturating_add(1);
            }
            OVERDUE.set((failures > 0).into());
            _ = tokio::time::timeout(CHECK_INTERVAL, changes.changed()).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use actrix_identity::KeyInfo;

    use super::*;

    fn first_due(life: u64, rotate_every: u64) -> Option<u64> {
        let expires_at = if life == 0 { 0 } else { 1000 + life };
        let key = KeyInfo {
            id: KeyId(1),
            created_at: 1000,
            expires_at,
            tolerance: 0,
            revoked: false,
        };
        let index = KeyIndex {
            keys: vec![key],
            ..KeyIndex::default()
        };
        (0..100_000).find(|age| is_due(&index, rotate_every, 1000 + age))
    }

    #[test]
    fn a_key_is_replaced_ten_minutes_early_or_a_quarter_of_a_short_life() {
        assert_eq!(
            [86_400, 60, 2, 0].map(|life| first_due(life, 0)),
            [Some(85_800), Some(45), Some(1), None]
        );
        assert!(is_due(&KeyIndex::default(), 0, 0));
    }

    #[test]
    fn periodic_rotation_comes_first_if_it_is_sooner() {
        assert_eq!(
            [86_400, 60, 0].map(|life| first_due(life, 100)),
            [Some(100), Some(45), Some(100)]
        );
    }
}
