//! Published revocations of capability tokens.
//!
//! Anyone who holds a grant can issue tokens without end, and must not be able to fill the database
//! by revoking them. So each stored revocation counts against the allowance of a *sponsor*, which
//! is a token near the root of the revoked token's chain.

use actrix_capability::{Action, Did, Token};
use actrix_identity::Refusal;
use actrix_store::{Db, Store, execute, first};
use actrix_time::UnixTime;
use diesel::{ExpressionMethods, Insertable, QueryDsl, insert_into};
use serde::Serialize;

use super::{
    chain::second_after,
    trust::{self, TrustId},
};
use crate::{failure::Result, realms::RealmView, tables::revoked_trust};

/// The most revocations that are stored at one time for one sponsor.
const MAX_REVOCATIONS_PER_SPONSOR: i64 = 10_000;

/// A revocation whose signature is valid, though no realm may know its issuer.
pub(super) struct RevocationRequest {
    revocation: Token,
    /// The token that it revokes, if that was sent along. It has not been verified.
    target: Option<Token>,
}

/// A token whose revocation ais has agreed to store.
pub(super) struct RevokedToken {
    id: TrustId,
    /// The token whose allowance this counts against. A root's token is its own sponsor.
    sponsor: TrustId,
    /// When the token has expired anyway, so that its revocation may be deleted.
    expires_at: UnixTime,
}

/// A [`RevokedToken`] as the database holds it.
#[derive(Insertable)]
#[diesel(table_name = revoked_trust)]
struct RevokedTokenRow<'a> {
    trust_id: &'a [u8],
    sponsor: &'a [u8],
    expires_at: i64,
}

/// The JSON reply to `POST /ais/revocations`.
#[derive(Serialize)]
pub(crate) struct RevocationReply {
    /// How many actors were revoked because the token had admitted them.
    pub ended_identities: usize,
}

impl RevocationRequest {
    /// Reads a token list, and verifies the first revocation in it.
    pub(super) fn parse(body: &[u8], now_nanos: u64) -> Result<Self, Refusal> {
        let tokens =
            Token::list_from_json(body).map_err(|error| Refusal::invalid("body", error))?;
        let is_revocation = |token: &Token| token.action() == Action::Revoke;

        let Some(revocation) = tokens.iter().find(|token| is_revocation(token)) else {
            return Err(Refusal::invalid("body", "it holds no revocation"));
        };
        if let Err(error) = revocation.verify_revocation(now_nanos) {
            return Err(Refusal::forbidden(error.to_string()));
        }

        let target = tokens
            .iter()
            .find(|token| !is_revocation(token) && token.id() == revocation.id());
        Ok(Self {
            revocation: revocation.clone(),
            target: target.cloned(),
        })
    }

    /// Accepts the revocation if a root of some realm made it, or if the token that it revokes
    /// descends from such a root.
    pub(super) fn authorise(
        &self,
        view: &RealmView,
        now_nanos: u64,
    ) -> Result<RevokedToken, Refusal> {
        let id = TrustId::of_token(&self.revocation);
        if is_root(view, self.revocation.issuer()) {
            return Ok(RevokedToken {
                sponsor: id.clone(),
                id,
                expires_at: second_after(self.revocation.expires_at()),
            });
        }

        let target = self.target.as_ref().ok_or_else(unknown_token)?;
        // The chain need only be genuine. It does not matter if part of it is revoked already.
        if target.verify(now_nanos, |_| false).is_err() {
            return Err(unknown_token());
        }

        let sponsor = sponsor_of(view, target).ok_or_else(unknown_token)?;
        Ok(RevokedToken {
            id,
            sponsor,
            expires_at: second_after(target.expires_at()),
        })
    }
}

impl RevokedToken {
    /// Stores the revocation and revokes the actors that the token admitted, in one transaction.
    pub(super) async fn publish(&self, store: &Store) -> Result<RevocationReply> {
        let mut db = store.begin().await?;
        let revision = db.next_revision().await?;

        self.check_allowance(&mut db).await?;
        let ended_identities = trust::revoke_actors_relying_on(&mut db, &self.id, revision).await?;
        self.save(&mut db).await?;

        store.publish(db).await?;
        Ok(RevocationReply { ended_identities })
    }

    /// Refuses if the sponsor's allowance is used up. A token that sponsors itself has no limit.
    async fn check_allowance(&self, db: &mut Db) -> Result<()> {
        let query = revoked_trust::table
            .filter(revoked_trust::sponsor.eq(self.sponsor.as_bytes()))
            .count();
        let sponsored = first!(db, i64, query)?.unwrap_or(0);

        if sponsored >= MAX_REVOCATIONS_PER_SPONSOR && self.sponsor != self.id {
            let problem =
                "too many tokens under one grant are revoked; have that grant revoked instead";
            return Err(Refusal::too_many(problem).into());
        }
        Ok(())
    }

    /// Writes the revocation. If the token is revoked already, the later expiry is kept.
    async fn save(&self, db: &mut Db) -> Result<()> {
        let query = revoked_trust::table
            .find(self.id.as_bytes())
            .select(revoked_trust::expires_at);
        let stored_expiry = first!(db, i64, query)?.unwrap_or(0);

        let row = RevokedTokenRow {
            trust_id: self.id.as_bytes(),
            sponsor: self.sponsor.as_bytes(),
            expires_at: stored_expiry.max(self.expires_at.as_i64()),
        };
        let upsert = insert_into(revoked_trust::table)
            .values(&row)
            .on_conflict(revoked_trust::trust_id)
            .do_update()
            .set(revoked_trust::expires_at.eq(row.expires_at));
        execute!(db, upsert)?;
        Ok(())
    }
}

/// Whether any realm names `did` as one of its roots.
fn is_root(view: &RealmView, did: &Did) -> bool {
    let mut roots = view.realms().flat_map(|realm| &realm.root_dids);
    roots.any(|root| root == did.as_str())
}

/// The sponsor of a token that no root issued, or `None` if its chain descends from no root.
///
/// The party to which the root gave its grant has one allowance for the tokens that it issues.
/// Each party to which it delegates has another, which everyone below that party shares.
fn sponsor_of(view: &RealmView, target: &Token) -> Option<TrustId> {
    // The chain starts with the target, and goes on through each parent towards the root.
    let chain: Vec<&Token> = target.links().collect();
    let root_grant = chain
        .iter()
        .rposition(|token| is_root(view, token.issuer()))?;

    let below_root_grant = root_grant.saturating_sub(1);
    let parent_of_target = 1;
    let sponsor = chain.get(below_root_grant.max(parent_of_target))?;
    Some(TrustId::of_token(sponsor))
}

/// The refusal of a revocation that cannot be traced to any realm's root.
fn unknown_token() -> Refusal {
    Refusal::forbidden("no realm knows this token; send it along, with its chain from a root")
}
