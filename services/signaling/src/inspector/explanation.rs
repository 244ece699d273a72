//! Puts the state of an actor, and the verdict of an ACL, into words for an operator.

use actrix_identity::{ActorId, Claims, KeyIndex, Refusal, Standing, Verdict};
use actrix_proto::mesh::explanation::Side;
use actrix_time::UnixTime;

use crate::connection::{Connection, LastCredential};

/// What this replica knows about one actor.
pub(super) struct ActorState<'a> {
    pub id: &'a ActorId,
    /// The address of the replica at which it is listed, if it is.
    pub listed_at: Option<&'a str>,
    /// Its connection, if that is at this replica.
    pub connection: Option<&'a Connection>,
    /// The last live credential that this connection has shown, if any.
    pub credential: Option<LastCredential>,
}

/// Describes an actor, including the first problem that stops it from sending or receiving.
pub(super) fn describe_actor(
    actor: &ActorState<'_>,
    standing: &Standing,
    keys: &KeyIndex,
    now: UnixTime,
) -> Side {
    let connection = actor.connection.map(describe_connection);
    let credential = actor
        .credential
        .map(|credential| describe_credential(actor.id, credential, keys, now));

    let problem = if let Err(refusal) = standing.check(actor.id, now) {
        refusal.message.into_owned()
    } else if let Some(Err(refusal)) = &credential {
        refusal.message.to_string()
    } else if actor.listed_at.is_none() {
        connection.unwrap_or("not connected").to_owned()
    } else {
        String::new()
    };

    let credential = match credential {
        Some(Ok(description)) => description,
        Some(Err(refusal)) => refusal.message.into_owned(),
        None => String::new(),
    };
    let realm = match standing.realm(actor.id.realm, now) {
        Ok(realm) => format!("{} ({})", realm.realm_id, realm.name),
        Err(refusal) => refusal.message.into_owned(),
    };

    Side {
        actor_id: actor.id.to_string(),
        generation: actor.id.generation().name().into(),
        replica: actor.listed_at.unwrap_or("").into(),
        connection: connection.unwrap_or("").into(),
        credential,
        realm,
        problem,
    }
}

fn describe_connection(connection: &Connection) -> &'static str {
    if connection.is_listed() {
        "listed"
    } else if connection.is_authenticated() {
        "open but unlisted: it has unregistered, or sends no heartbeats"
    } else {
        "pending: open, and waiting for a live credential"
    }
}

/// Says for how long a credential is still good, or returns the refusal that it would draw.
fn describe_credential(
    actor: &ActorId,
    credential: LastCredential,
    keys: &KeyIndex,
    now: UnixTime,
) -> Result<String, Refusal> {
    let claims = Claims {
        actor: actor.clone(),
        key: credential.key,
        valid_until: credential.valid_until,
        psk: None,
    };
    let key_state = claims.check(keys, now)?;

    Ok(format!(
        "good for {} s more, under key {} ({})",
        credential.valid_until.since(now).as_secs(),
        credential.key,
        key_state.name()
    ))
}

/// Says what has decided whether a callee admits a caller.
pub(super) fn describe_verdict(verdict: Verdict<'_>) -> String {
    match verdict {
        Verdict::Rule(rule) => format!("the callee's rule \"{rule}\" matches"),
        Verdict::RealmRule(rule) => {
            format!(
                "rule {} of the callee's realm, \"{rule}\", matches",
                rule.id
            )
        }
        Verdict::NoRuleMatches => {
            "no rule of the callee's ACL matches the caller's type and realm, which denies".into()
        }
        Verdict::RealmDefault { allow: true } => {
            "the callee has no ACL, and its realm allows its own actors by default".into()
        }
        Verdict::RealmDefault { allow: false } => {
            "the callee has no ACL, and its realm's default denies the caller".into()
        }
        Verdict::OtherGeneration => {
            "they are of different SDK generations, which cannot talk to each other".into()
        }
        Verdict::RealmUnusable => "the callee's realm is not usable".into(),
    }
}
