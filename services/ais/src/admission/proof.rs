//! The verification of a proof: a signed envelope whose sender holds a capability chain.

use actrix_capability::{Context, Did, Envelope, Handle, Need, Path, Token};
use actrix_identity::{RealmId, Refusal};

use super::{
    chain::{Chain, capability_refusal, second_after, second_of},
    trust::TrustId,
};
use crate::{hashes, nonces::Nonce, realms::RealmView};

/// Checks that the proof's sender holds a chain for `wanted` from one of the realm's roots.
///
/// `now_nanos` counts nanoseconds since the Unix epoch, as tokens do.
pub(super) fn verify(
    view: &RealmView,
    realm: RealmId,
    proof: &Envelope,
    wanted: &Path,
    now_nanos: u64,
) -> Result<Chain, Refusal> {
    let settings = view.standing().realm(realm, second_of(now_nanos))?;
    let roots: Vec<Did> = settings
        .root_dids
        .iter()
        .filter_map(|root| root.parse().ok())
        .collect();
    let context = context_trusting(realm, &roots)?;

    // An envelope with a receiver was signed for that actor, and is no proof for the mesh.
    let has_receiver = proof.to != Handle::default();
    if proof.behaviour != *wanted || has_receiver {
        return Err(capability_refusal(format_args!(
            "the proof is not for {wanted}"
        )));
    }

    let holder = proof.verify(now_nanos).map_err(capability_refusal)?;
    let tokens = proof.tokens().map_err(capability_refusal)?;
    let need = Need {
        sender: &holder,
        capabilities: std::slice::from_ref(wanted),
        receiver: None,
        topic: None,
    };
    let token = context
        .authorise(&tokens, need, now_nanos)
        .map_err(capability_refusal)?;

    let root = earliest_root(token, &roots);
    let mut trust_ids: Vec<TrustId> = token.links().map(TrustId::of_token).collect();
    trust_ids.push(TrustId::of_root(realm, &root));

    Ok(Chain {
        expires_at: second_of(token.expires_at()),
        root,
        trust_ids,
        proof_nonce: Some(nonce_of(proof, &holder)),
    })
}

/// A context that accepts chains from each of the realm's `roots`, of which there must be one.
fn context_trusting(realm: RealmId, roots: &[Did]) -> Result<Context, Refusal> {
    let Some(first_root) = roots.first() else {
        return Err(capability_refusal(format_args!(
            "realm {realm} names no root DID"
        )));
    };

    let mut context = Context::new(first_root.clone());
    for root in roots {
        context.add_root(root.clone()).map_err(capability_refusal)?;
    }
    Ok(context)
}

/// The DID of the one among `roots` that issued a token nearest to the start of `token`'s chain.
fn earliest_root(token: &Token, roots: &[Did]) -> String {
    let issuers = token.links().map(Token::issuer);
    let earliest = issuers.filter(|issuer| roots.contains(issuer)).last();
    earliest.map(Did::to_string).unwrap_or_default()
}

/// The nonce that lets this proof, which `holder` signed, be used only once.
fn nonce_of(proof: &Envelope, holder: &Did) -> Nonce {
    let number = proof.nonce().to_be_bytes();
    Nonce {
        digest: hashes::digest(&[b"proof", holder.as_str().as_bytes(), &number]),
        expires_at: second_after(proof.expires_at()),
        if_used: capability_refusal("the proof has been used before"),
    }
}
