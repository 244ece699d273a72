//! Admission by capability: proofs, the tickets that they buy, and revocations.
//!
//! Every link of the chain that admitted an actor is stored, so that revoking any of them finds it.

use actrix_capability::{
    Action, Context, Did, Envelope, Need, Path, Rule, SECOND, Token, admission,
};
use actrix_identity::{ActorId, ActorType, RealmId, Refusal};
use actrix_proto::mesh::{CapabilityRequest, JsonReply, capabilities_server::Capabilities};
use actrix_store::{Db, execute, first, load};
use diesel::{ExpressionMethods, QueryDsl, delete, insert_into};
use serde_json::{Value, json};
use tonic::{Request, Response, Status};

use crate::{
    Ais,
    failure::{Result, json_reply},
    hashes::digest,
    nonces::Nonce,
    realms::View,
    tables::{actors, admissions, revoked_links, tickets},
};

const TICKET_PREFIX: &str = "ticket.";
const TICKET_LIFE: u64 = 600;
const LINK_BYTES: usize = 32;
/// Anyone with a grant can mint tokens without end, and must not be able to fill the database by revoking them.
const MAX_REVOCATIONS_PER_GRANT: i64 = 10_000;

/// An admission that rests on a chain.
pub(crate) struct Delegated {
    /// The Unix second at which the chain ends.
    pub until: u64,
    root: String,
    /// The chain's tokens in order, then the realm's trust in the root.
    links: Vec<Vec<u8>>,
    proof: Option<Nonce>,
}

fn token_link(token: &Token) -> Vec<u8> {
    digest(&[b"token", token.id().as_str().as_bytes()])
}

pub(crate) fn root_link(realm: RealmId, root: &str) -> Vec<u8> {
    digest(&[b"root", &realm.0.to_be_bytes(), root.as_bytes()])
}

fn refused(cause: impl std::fmt::Display) -> Refusal {
    Refusal::realm(format_args!("capability: {cause}"))
}

impl Delegated {
    /// Spends the proof and ties `actor` to the links, unless one of them has been revoked.
    pub(crate) async fn record(
        &self,
        db: &mut Db,
        actor: Option<&ActorId>,
        attempt: &[u8],
    ) -> Result<()> {
        // Otherwise a revocation and this could each miss the other.
        db.exclude_changes().await?;
        let revoked = load!(
            db,
            Vec<u8>,
            revoked_links::table
                .filter(revoked_links::link.eq_any(&self.links))
                .select(revoked_links::link)
        )?;
        if let Some(position) = self.links.iter().position(|link| revoked.contains(link)) {
            return Err(refused(actrix_capability::Error::Broken {
                rule: Rule::Revocation,
                position,
            })
            .into());
        }
        if let Some(proof) = &self.proof {
            proof.spend(db, attempt).await?;
        }
        for (link, serial) in self
            .links
            .iter()
            .filter_map(|link| Some((link, actor?.serial as i64)))
        {
            let row = (admissions::link.eq(link), admissions::serial.eq(serial));
            execute!(
                db,
                insert_into(admissions::table)
                    .values(row)
                    .on_conflict_do_nothing()
            )?;
        }
        Ok(())
    }
}

/// Revokes every actor that was admitted under `link`, and says how many there were.
pub(crate) async fn end_admissions(db: &mut Db, link: &[u8], revision: i64) -> Result<usize> {
    let admitted = admissions::table.filter(admissions::link.eq(link));
    let identities =
        actors::table.filter(actors::serial.eq_any(admitted.select(admissions::serial)));
    let identities = load!(
        db,
        (i64, i64),
        identities.select((actors::serial, actors::expires_at))
    )?;
    crate::actors::revoke(db, &identities, revision).await?;
    execute!(db, delete(admitted))?;
    Ok(identities.len())
}

fn check_proof(
    view: &View,
    realm: RealmId,
    proof: &Envelope,
    wanted: &Path,
    now: u64,
) -> Result<Delegated, Refusal> {
    let roots: Vec<Did> = view
        .standing
        .realm(realm, now / SECOND)?
        .root_dids
        .iter()
        .filter_map(|root| root.parse().ok())
        .collect();
    let mut context = Context::new(
        roots
            .first()
            .ok_or_else(|| refused(format_args!("realm {realm} names no root DID")))?
            .clone(),
    );
    roots
        .iter()
        .try_for_each(|root| context.add_root(root.clone()))
        .map_err(refused)?;
    if proof.behaviour != *wanted || proof.to != Default::default() {
        return Err(refused(format_args!("the proof is not for {wanted}")));
    }
    let (holder, tokens) = (
        proof.verify(now).map_err(refused)?,
        proof.tokens().map_err(refused)?,
    );
    let need = Need {
        sender: &holder,
        capabilities: std::slice::from_ref(wanted),
        receiver: None,
        topic: None,
    };
    let token = context.authorise(&tokens, need, now).map_err(refused)?;
    let root = token
        .links()
        .map(Token::issuer)
        .filter(|issuer| roots.contains(issuer))
        .last()
        .map(Did::to_string)
        .unwrap_or_default();
    Ok(Delegated {
        until: token.expires_at() / SECOND,
        links: token
            .links()
            .map(token_link)
            .chain([root_link(realm, &root)])
            .collect(),
        root,
        proof: Some(Nonce {
            digest: digest(&[
                b"proof",
                holder.as_str().as_bytes(),
                &proof.nonce().to_be_bytes(),
            ]),
            expires_at: proof.expires_at() / SECOND + 1,
            if_used: refused("the proof has been used before"),
        }),
    })
}

impl Ais {
    /// The admission that a proof or ticket gives; `None` if `presented` is neither.
    pub(crate) async fn delegated(
        &self,
        realm: RealmId,
        actor_type: &ActorType,
        presented: &str,
    ) -> Result<Option<Delegated>> {
        let wanted = admission::path(realm.0, actor_type.manufacturer(), actor_type.name())
            .map_err(refused)?;
        let view = self.realms.view();
        if let Some(proof) = admission::read_proof(presented) {
            return Ok(Some(check_proof(
                &view,
                realm,
                &proof.map_err(refused)?,
                &wanted,
                self.clock.unix_nanos(),
            )?));
        }
        if !presented.starts_with(TICKET_PREFIX) {
            return Ok(None);
        }
        let (mut db, now) = (self.store.read().await?, self.clock.unix());
        let ticket = tickets::table
            .find(digest(&[presented.as_bytes()]))
            .filter(tickets::expires_at.gt(now as i64));
        let columns = (
            tickets::capability,
            tickets::root,
            tickets::links,
            tickets::admitted_until,
        );
        let ticket = first!(db, (String, String, Vec<u8>, i64), ticket.select(columns))?;
        let (capability, root, links, until) =
            ticket.ok_or_else(|| refused("the ticket is unknown or has expired"))?;
        if capability != wanted.as_str() {
            return Err(
                refused(format_args!("the ticket is for {capability}, not {wanted}")).into(),
            );
        }
        if !view.standing.realm(realm, now)?.root_dids.contains(&root) {
            return Err(refused("the realm no longer trusts the ticket's root").into());
        }
        Ok(Some(Delegated {
            until: until as u64,
            root,
            links: links.chunks(LINK_BYTES).map(Into::into).collect(),
            proof: None,
        }))
    }

    async fn ticket(&self, request: &CapabilityRequest) -> Result<Value> {
        let proof = admission::read_proof(&String::from_utf8_lossy(&request.body));
        let proof = proof
            .ok_or_else(|| Refusal::invalid("body", "it is not a proof"))?
            .map_err(|error| Refusal::invalid("body", error))?;
        let realm = admission::realm_of(&proof.behaviour).map(RealmId);
        let realm = realm.ok_or_else(|| {
            Refusal::invalid(
                "body",
                "the proof is not for /realm/ID/register/MANUFACTURER/NAME",
            )
        })?;
        self.realms.catch_up().await?;
        let delegated = check_proof(
            &self.realms.view(),
            realm,
            &proof,
            &proof.behaviour,
            self.clock.unix_nanos(),
        )?;
        if !self.registrations.allows(realm) {
            return Err(Refusal::too_many(format!(
                "realm {realm} is over its rate of registrations"
            ))
            .into());
        }
        let ticket = format!("{TICKET_PREFIX}{}", actrix_host::random_secret());
        let expires_at = delegated.until.min(self.clock.unix() + TICKET_LIFE);
        let row = (
            tickets::digest.eq(digest(&[ticket.as_bytes()])),
            tickets::capability.eq(proof.behaviour.as_str()),
            tickets::root.eq(&delegated.root),
            tickets::links.eq(delegated.links.concat()),
            tickets::admitted_until.eq(delegated.until as i64),
            tickets::expires_at.eq(expires_at as i64),
        );
        let mut db = self.store.begin().await?;
        delegated.record(&mut db, None, &request.attempt).await?;
        execute!(db, insert_into(tickets::table).values(row))?;
        db.commit().await?;
        Ok(json!({ "ticket": ticket, "capability": proof.behaviour, "expires_at": expires_at }))
    }

    /// Takes a token list: the revocation and, unless a root made it, the token that it revokes.
    async fn revoke_link(&self, body: &[u8]) -> Result<Value> {
        let (tokens, now) = (
            Token::list_from_json(body).map_err(|error| Refusal::invalid("body", error))?,
            self.clock.unix_nanos(),
        );
        let revocation = tokens.iter().find(|token| token.action() == Action::Revoke);
        let revocation =
            revocation.ok_or_else(|| Refusal::invalid("body", "it holds no revocation"))?;
        revocation
            .verify_revocation(now)
            .map_err(|error| Refusal::forbidden(error.to_string()))?;

        self.realms.catch_up().await?;
        let (view, link) = (self.realms.view(), token_link(revocation));
        let is_root = |did: &Did| {
            view.realms(0)
                .any(|realm| realm.root_dids.iter().any(|root| root == did.as_str()))
        };
        let victim = tokens
            .iter()
            .find(|token| token.action() != Action::Revoke && token.id() == revocation.id());
        let (sponsor, until) = if is_root(revocation.issuer()) {
            (link.clone(), revocation.expires_at())
        } else {
            let unknown = || {
                Refusal::forbidden(
                    "no realm knows this token; send it along, with its chain from a root",
                )
            };
            let victim = victim
                .filter(|victim| victim.verify(now, |_| false).is_ok())
                .ok_or_else(unknown)?;
            let links: Vec<_> = victim.links().collect();
            let grant = links
                .iter()
                .rposition(|link| is_root(link.issuer()))
                .ok_or_else(unknown)?;
            // The root's grantee has an allowance, and so has each party that it delegates to, with all below that.
            (
                token_link(links[grant.saturating_sub(1).max(1)]),
                victim.expires_at(),
            )
        };

        let mut db = self.store.begin().await?;
        let revision = db.next_revision().await?;
        let sponsored = revoked_links::table
            .filter(revoked_links::sponsor.eq(&sponsor))
            .count();
        if first!(db, i64, sponsored)? >= Some(MAX_REVOCATIONS_PER_GRANT) && sponsor != link {
            return Err(Refusal::too_many(
                "too many tokens under one grant are revoked; have that grant revoked instead",
            )
            .into());
        }
        let ended = end_admissions(&mut db, &link, revision).await?;
        let known = first!(
            db,
            i64,
            revoked_links::table
                .find(&link)
                .select(revoked_links::expires_at)
        )?;
        let expires_at =
            revoked_links::expires_at.eq(known.unwrap_or(0).max((until / SECOND + 1) as i64));
        let row = (
            revoked_links::link.eq(&link),
            revoked_links::sponsor.eq(&sponsor),
            expires_at,
        );
        execute!(
            db,
            insert_into(revoked_links::table)
                .values(row)
                .on_conflict(revoked_links::link)
                .do_update()
                .set(expires_at)
        )?;
        self.store.publish(db).await?;
        Ok(json!({ "ended_identities": ended }))
    }
}

#[tonic::async_trait]
impl Capabilities for Ais {
    async fn create_ticket(
        &self,
        request: Request<CapabilityRequest>,
    ) -> Result<Response<JsonReply>, Status> {
        json_reply(self.ticket(request.get_ref()).await)
    }

    async fn publish_revocation(
        &self,
        request: Request<CapabilityRequest>,
    ) -> Result<Response<JsonReply>, Status> {
        json_reply(self.revoke_link(&request.get_ref().body).await)
    }
}
