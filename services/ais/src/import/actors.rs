//! Imports actors, with their renewal tokens, ACLs and specs.
//!
//! They go in batches, with a fixed number of statements for each, since there may be very many.

use std::collections::{HashMap, HashSet};

use actrix_import::{Actor, Outcome, Realm, Report, Snapshot};
use actrix_proto::{
    Message,
    actr::ServiceSpec,
    mesh::{Acl, Profile, acl::Rule},
};
use actrix_store::{Db, execute, load};
use actrix_time::UnixTime;
use anyhow::{Result, ensure};
use diesel::{ExpressionMethods, QueryDsl, Queryable, insert_into, update};

use crate::{
    imported::TokenRow,
    profile_limits::CheckedProfile,
    registrations::{ActorRow, AdmittedBy, Registration, RenewalTokens},
    tables::{actors, imported_tokens, revocations},
};

const ACTORS_PER_BATCH: usize = 500;
/// This keeps a statement under PostgreSQL's limit of 65,535 parameters.
const MAX_TOKENS_PER_STATEMENT: usize = 10_000;

/// What the store has of an actor that is also in actrix.
#[derive(Queryable)]
struct StoredRow {
    serial: i64,
    actor_id: String,
    expires_at: i64,
    profile: Vec<u8>,
}

/// What the store knows of the serial numbers of one batch.
struct Known {
    registered: HashMap<i64, StoredRow>,
    /// The digests of each actor's tokens that have been imported before.
    tokens: HashMap<i64, Vec<Vec<u8>>>,
    revoked: HashSet<i64>,
}

/// What one batch has to write.
#[derive(Default)]
struct Writes {
    actors: Vec<ActorRow>,
    tokens: Vec<TokenRow>,
    /// The serials of the registrations that are to last longer, by their new expiry.
    expiries: HashMap<UnixTime, Vec<i64>>,
    /// The serials of the registrations whose profile has changed, by their new profile.
    profiles: HashMap<Vec<u8>, Vec<i64>>,
}

/// Imports every actor of the snapshot, except those that have been revoked here.
pub(super) async fn import(
    db: &mut Db,
    snapshot: &Snapshot,
    report: &mut Report,
    progress: &dyn Fn(&str),
) -> Result<()> {
    let total = snapshot.actors.len();
    for (number, batch) in snapshot.actors.chunks(ACTORS_PER_BATCH).enumerate() {
        let done = number * ACTORS_PER_BATCH;
        progress(&format!("importing actors: {done} of {total}"));

        let known = Known::load(db, batch).await?;
        let mut writes = Writes::default();
        for actor in batch {
            writes.add(actor, snapshot, &known, report)?;
        }
        writes.apply(db).await?;
    }
    Ok(())
}

impl Known {
    async fn load(db: &mut Db, batch: &[Actor]) -> Result<Self> {
        let serials: Vec<i64> = batch.iter().map(|actor| actor.id.serial as i64).collect();

        let columns = (
            actors::serial,
            actors::actor_id,
            actors::expires_at,
            actors::profile,
        );
        let query = actors::table.filter(actors::serial.eq_any(&serials));
        let rows = load!(db, StoredRow, query.select(columns))?;
        let registered = rows.into_iter().map(|row| (row.serial, row)).collect();

        let mut tokens: HashMap<i64, Vec<Vec<u8>>> = HashMap::new();
        let query = imported_tokens::table.filter(imported_tokens::serial.eq_any(&serials));
        for row in load!(db, TokenRow, query)? {
            tokens.entry(row.serial).or_default().push(row.digest);
        }

        let query = revocations::table.filter(revocations::serial.eq_any(&serials));
        let revoked = load!(db, i64, query.select(revocations::serial))?;

        Ok(Self {
            registered,
            tokens,
            revoked: revoked.into_iter().collect(),
        })
    }
}

impl Writes {
    /// Adds whatever the store lacks of one actor.
    fn add(
        &mut self,
        actor: &Actor,
        snapshot: &Snapshot,
        known: &Known,
        report: &mut Report,
    ) -> Result<()> {
        let id = &actor.id;
        let serial = id.serial as i64;
        let Some(realm) = snapshot.realms.get(&id.realm) else {
            report.leave(
                format_args!("the actor {id}"),
                "its realm does not come over",
            );
            return Ok(());
        };

        let known_tokens = known.tokens.get(&serial);
        let stored = known.registered.get(&serial);
        if let Some(stored) = stored {
            ensure!(
                known_tokens.is_some() && stored.actor_id == id.to_string(),
                "actrix's actor {id} clashes with this store's own actor {}",
                stored.actor_id
            );
        }

        // The tokens of a revoked actor are stored too, so that it stays marked as imported.
        let new_tokens = self.add_tokens(actor, known_tokens.map_or(&[], Vec::as_slice));
        if stored.is_none() && (known_tokens.is_some() || known.revoked.contains(&serial)) {
            report.leave(format_args!("the actor {id}"), "it has been revoked here");
            return Ok(());
        }

        // actrix may issue a credential in the last second of a token's life.
        let last_token_expiry = actor.tokens.iter().map(|token| token.expires_at).max();
        let expires_at = last_token_expiry.unwrap_or_default() + snapshot.credential_ttl;
        let profile = profile_of(actor, realm, report)?;

        let Some(stored) = stored else {
            self.actors.push(new_row(actor, expires_at, profile));
            report.actors.count(Outcome::New);
            return Ok(());
        };
        if expires_at.as_i64() > stored.expires_at {
            self.expiries.entry(expires_at).or_default().push(serial);
        }
        let has_new_profile = profile.encoded != stored.profile;
        if has_new_profile {
            self.profiles
                .entry(profile.encoded)
                .or_default()
                .push(serial);
        }
        report.actors.count(if new_tokens > 0 || has_new_profile {
            Outcome::Changed
        } else {
            Outcome::Unchanged
        });
        Ok(())
    }

    /// Adds the actor's tokens that are not among the `known` digests, and says how many that was.
    fn add_tokens(&mut self, actor: &Actor, known: &[Vec<u8>]) -> usize {
        let mut seen: HashSet<&[u8]> = known.iter().map(Vec::as_slice).collect();
        let before = self.tokens.len();
        for token in &actor.tokens {
            if seen.insert(&token.digest) {
                self.tokens.push(TokenRow {
                    serial: actor.id.serial as i64,
                    digest: token.digest.to_vec(),
                    expires_at: token.expires_at.as_i64(),
                });
            }
        }
        self.tokens.len() - before
    }

    async fn apply(self, db: &mut Db) -> Result<()> {
        if !self.actors.is_empty() {
            execute!(db, insert_into(actors::table).values(&self.actors))?;
        }
        for tokens in self.tokens.chunks(MAX_TOKENS_PER_STATEMENT) {
            execute!(db, insert_into(imported_tokens::table).values(tokens))?;
        }

        for (expires_at, serials) in &self.expiries {
            let chosen = actors::table.filter(actors::serial.eq_any(serials));
            execute!(
                db,
                update(chosen).set(actors::expires_at.eq(expires_at.as_i64()))
            )?;
        }
        for (profile, serials) in &self.profiles {
            let chosen = actors::table.filter(actors::serial.eq_any(serials));
            execute!(db, update(chosen).set(actors::profile.eq(profile)))?;
        }
        Ok(())
    }
}

fn new_row(actor: &Actor, expires_at: UnixTime, profile: CheckedProfile) -> ActorRow {
    // The actor renews with one of actrix's tokens. Its own first token is one that nobody holds.
    let unheld_digest = rand::random::<[u8; 32]>().to_vec();
    let registration = Registration {
        serial: actor.id.serial,
        actor_id: actor.id.to_string(),
        expires_at,
        admitted_by: AdmittedBy::Realm,
        renewal_tokens: Some(RenewalTokens::starting_with(unheld_digest)),
        profile: profile.encoded,
    };
    ActorRow::new(registration, profile.spec_files)
}

/// The actor's ACL, spec and address. If they cannot be used, the actor comes over without them,
/// and its realm's rules decide who may reach it.
fn profile_of(actor: &Actor, realm: &Realm, report: &mut Report) -> Result<CheckedProfile> {
    match read_profile(actor, realm) {
        Ok(profile) => Ok(profile),
        Err(reason) => {
            report.leave(format_args!("the spec and address of {}", actor.id), reason);
            Ok(CheckedProfile::take_from(&mut Profile::default())?)
        }
    }
}

fn read_profile(actor: &Actor, realm: &Realm) -> Result<CheckedProfile, String> {
    let spec = actor.spec.as_deref().map(ServiceSpec::decode).transpose();

    // actrix has one row for each caller, so the order of the rules does not matter.
    let mut rules = Vec::new();
    for row in realm.acl_of(&actor.id.actor_type) {
        rules.push(Rule {
            allow: row.allow,
            realm_id: Some(row.caller_realm.0),
            actor_type: Some(row.caller_type.to_string()),
        });
    }

    let mut profile = Profile {
        acl: (!rules.is_empty()).then_some(Acl { rules }),
        spec: spec.map_err(|error| error.to_string())?,
        ws_address: actor.ws_address.clone(),
        renumbered: false,
    };
    CheckedProfile::take_from(&mut profile).map_err(|refusal| refusal.message.into_owned())
}
