//! Tickets: short-lived random strings that stand for a verified capability chain.
//!
//! An unmodified SDK cannot make a proof, but it can present a ticket as if it were a realm secret.

use std::time::Duration;

use actrix_capability::{
    Envelope, Path,
    admission::{read_proof, realm_of},
};
use actrix_identity::{RealmId, Refusal};
use actrix_store::{Db, Store, execute, first};
use actrix_time::UnixTime;
use diesel::{ExpressionMethods, Insertable, QueryDsl, Queryable, insert_into};
use serde::Serialize;

use super::{
    chain::{Chain, capability_refusal},
    evidence::{self, TICKET_PREFIX},
    trust::TrustId,
};
use crate::{failure::Result, realms::RealmView, tables::tickets};

/// How long a ticket admits actors, unless its chain expires sooner.
const TICKET_TTL: Duration = Duration::from_secs(600);

/// A request for a ticket. Its proof has not been verified.
pub(super) struct TicketRequest {
    /// The realm that the proof's capability names.
    pub realm: RealmId,
    pub proof: Envelope,
}

/// The JSON reply to `POST /ais/tickets`.
#[derive(Serialize)]
pub(crate) struct TicketReply {
    pub ticket: String,
    /// The capability that the ticket grants, which is to register one type in one realm.
    pub capability: Path,
    pub expires_at: UnixTime,
}

/// A ticket as the database holds it.
#[derive(Queryable, Insertable)]
#[diesel(table_name = tickets)]
struct TicketRow {
    /// The digest of the ticket, which is not stored itself.
    digest: Vec<u8>,
    capability: String,
    /// The DID of the root from which the chain descends.
    root: String,
    /// The ids of the chain's tokens and root, one after another.
    trust_ids: Vec<u8>,
    /// When the chain expires, and with it every actor that the ticket admitted.
    admitted_until: i64,
    /// When the ticket stops admitting new actors.
    expires_at: i64,
}

impl TicketRequest {
    /// Reads the body of a request, which must be a proof of the capability to register.
    pub(super) fn parse(body: &[u8]) -> Result<Self, Refusal> {
        let proof = match read_proof(&String::from_utf8_lossy(body)) {
            Some(Ok(proof)) => proof,
            Some(Err(error)) => return Err(Refusal::invalid("body", error)),
            None => return Err(Refusal::invalid("body", "it is not a proof")),
        };

        let Some(realm) = realm_of(&proof.behaviour) else {
            return Err(Refusal::invalid(
                "body",
                "the proof is not for /realm/ID/register/MANUFACTURER/NAME",
            ));
        };
        Ok(Self {
            realm: RealmId(realm),
            proof,
        })
    }
}

/// Makes and stores a ticket for `capability`, and spends the proof that `chain` came in.
pub(super) async fn issue(
    store: &Store,
    chain: &Chain,
    capability: &Path,
    attempt: &[u8],
    now: UnixTime,
) -> Result<TicketReply> {
    let ticket = format!("{TICKET_PREFIX}{}", actrix_host::random_secret());
    let expires_at = chain.expires_at.min(now + TICKET_TTL);
    let row = TicketRow {
        digest: evidence::digest(&ticket),
        capability: capability.as_str().to_owned(),
        root: chain.root.clone(),
        trust_ids: TrustId::encode_list(&chain.trust_ids),
        admitted_until: chain.expires_at.as_i64(),
        expires_at: expires_at.as_i64(),
    };

    let mut db = store.begin().await?;
    chain.record_use(&mut db, attempt).await?;
    execute!(db, insert_into(tickets::table).values(&row))?;
    db.commit().await?;

    Ok(TicketReply {
        ticket,
        capability: capability.clone(),
        expires_at,
    })
}

/// The chain that `ticket` stands for, if the ticket is still valid and grants `wanted`.
pub(super) async fn redeem(
    db: &mut Db,
    view: &RealmView,
    realm: RealmId,
    ticket: &str,
    wanted: &Path,
    now: UnixTime,
) -> Result<Chain> {
    let query = tickets::table
        .find(evidence::digest(ticket))
        .filter(tickets::expires_at.gt(now.as_i64()));
    let Some(row) = first!(db, TicketRow, query)? else {
        return Err(capability_refusal("the ticket is unknown or has expired").into());
    };

    if row.capability != wanted.as_str() {
        let problem = format!("the ticket is for {}, not {wanted}", row.capability);
        return Err(capability_refusal(problem).into());
    }

    let settings = view.standing().realm(realm, now)?;
    if !settings.root_dids.contains(&row.root) {
        return Err(capability_refusal("the realm no longer trusts the ticket's root").into());
    }

    Ok(Chain {
        expires_at: UnixTime::from_i64(row.admitted_until),
        root: row.root,
        trust_ids: TrustId::decode_list(&row.trust_ids),
        proof_nonce: None,
    })
}
