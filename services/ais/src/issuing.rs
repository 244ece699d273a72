//! The steps of a registration that both generations share.

use std::sync::{Arc, LazyLock};

use actrix_identity::{ActorId, ActorType, Generation, Key, KeyInfo, RealmId, Refusal};
use actrix_proto::{Message, mesh::Profile};
use actrix_store::execute;
use actrix_telemetry::metrics::{self, Counters};
use diesel::insert_into;

use crate::{
    Ais,
    actors::{NewActor, Registration},
    capabilities::Delegated,
    failure::{Failure, Result},
    nonces::Nonce,
    profile,
    tables::actors,
    writer::Write,
};

static REQUESTS: LazyLock<Counters<3>> = LazyLock::new(|| {
    metrics::register(
        "credential_requests",
        "Registrations and renewals, by outcome",
    )
});

pub(crate) fn count<T>(
    generation: Generation,
    flow: &'static str,
    outcome: Result<T>,
) -> Result<T> {
    let name = match &outcome {
        Ok(_) => "issued",
        Err(Failure::Refused(refusal)) if refusal.code < 500 => "refused",
        Err(_) => "failed",
    };
    REQUESTS
        .get_or_create(&[
            ("generation", generation.name()),
            ("flow", flow),
            ("outcome", name),
        ])
        .inc();
    outcome
}

/// An actor that has been admitted, and is not stored yet.
pub(crate) struct Newcomer {
    pub id: ActorId,
    pub row: NewActor,
    /// The manufacturer's, for an unpublished package.
    pub nonce: Option<Nonce>,
    delegated: Option<Delegated>,
}

impl Ais {
    /// Admits by what was `presented`: the realm's secret, a ticket or a proof. Takes the spec's files out of `profile`.
    pub(crate) async fn welcome(
        &self,
        realm: RealmId,
        actor_type: ActorType,
        presented: &str,
        profile: &mut Profile,
    ) -> Result<Newcomer> {
        let (spec_files, presented) = (profile::check_and_split(profile)?, presented.trim());
        let delegated = match self
            .realms
            .ask(|view| view.admit(realm, presented, self.clock.unix()))
            .await
        {
            Ok(()) => None,
            Err(Failure::Refused(refusal)) => Some(
                Box::pin(self.delegated(realm, &actor_type, presented))
                    .await?
                    .ok_or(refusal)?,
            ),
            Err(failure) => return Err(failure),
        };
        // Only now, or a stranger could spend the realm's allowance.
        if !self.registrations.allows(realm) {
            return Err(Refusal::too_many(format!(
                "realm {realm} is over its rate of registrations"
            ))
            .into());
        }
        let id = ActorId {
            realm,
            serial: self.serials.next().await?,
            actor_type,
        };
        let registration = Registration {
            serial: id.serial as i64,
            actor_id: id.to_string(),
            expires_at: 0,
            admitted_until: delegated.as_ref().map(|delegated| delegated.until as i64),
            pass: delegated
                .as_ref()
                .map(|_| crate::hashes::digest(&[presented.as_bytes()])),
            token: Vec::new(),
            previous_token: Vec::new(),
            previous_until: 0,
            token_salt: Vec::new(),
            profile: profile.encode_to_vec(),
        };
        Ok(Newcomer {
            id,
            row: NewActor {
                registration,
                spec_files,
            },
            nonce: None,
            delegated,
        })
    }

    /// Stores the newcomer and spends its nonces, all or nothing.
    pub(crate) async fn store_newcomer(&self, newcomer: Newcomer, attempt: &[u8]) -> Result<()> {
        let Newcomer {
            id,
            row,
            nonce,
            delegated,
        } = newcomer;
        if nonce.is_none() && delegated.is_none() {
            return self.writer.write(Write::Insert(row)).await;
        }
        Box::pin(async {
            let mut db = self.store.begin().await?;
            if let Some(delegated) = delegated {
                delegated.record(&mut db, Some(&id), attempt).await?;
            }
            if let Some(nonce) = nonce {
                nonce.spend(&mut db, attempt).await?;
            }
            execute!(db, insert_into(actors::table).values(&row))?;
            Ok(db.commit().await?)
        })
        .await
    }

    pub(crate) async fn issuing_key(&self) -> Result<(KeyInfo, Arc<Key>), Refusal> {
        let expired = || Refusal::unavailable("the key has expired and ks has not made a new one");
        let info = *self
            .keys
            .index()
            .current(self.clock.unix())
            .ok_or_else(expired)?;
        Ok((info, self.keys.get(info.id).await?.ok_or_else(expired)?))
    }

    /// When a credential issued at `from` ends. It never outlasts the chain that admitted its actor.
    pub(crate) fn credential_end(&self, registration: &Registration, from: u64) -> u64 {
        (from + self.config.credential_ttl).min(
            registration
                .admitted_until
                .map_or(u64::MAX, |until| until as u64),
        )
    }
}
