//! Which realms are usable, which actors are revoked, and so who may talk to whom.

use std::{mem, sync::Arc, time::Duration};

use actrix_proto::mesh::{Realm, StandingUpdate, realm::Status};
use actrix_time::UnixTime;
use foldhash::HashMap;

use crate::{
    Acl, ActorId, ActorType, RealmId, Refusal, Verdict,
    realm_rules::{Call, RealmRules},
};

/// A service's copy of the realms and the revoked actors, built from the updates that ais (the
/// identity service) streams to it.
///
/// It grows only by operators' actions. A revocation is dropped once the credentials that it ends
/// have expired.
#[derive(Clone, Debug, Default)]
pub struct Standing {
    /// A copy of the standing, which is made for each change, shares the realms.
    realms: HashMap<RealmId, Arc<KnownRealm>>,
    /// For the serial of each revoked actor, the last second at which the revocation matters.
    revoked_until: HashMap<u64, UnixTime>,
    credential_ttl: Duration,
}

/// One realm, with its rules in the form in which they are looked up.
#[derive(Debug)]
struct KnownRealm {
    /// Its list of rules is empty, as they have been moved to `rules`.
    settings: Realm,
    rules: RealmRules,
}

impl From<Realm> for KnownRealm {
    fn from(mut settings: Realm) -> Self {
        let rules = RealmRules::new(&mem::take(&mut settings.rules));
        Self { settings, rules }
    }
}

/// The actor that a caller wants to talk to, as far as admission depends on it.
#[derive(Clone, Copy, Debug)]
pub struct Callee<'a> {
    pub realm: RealmId,
    pub actor_type: &'a ActorType,
    /// The rules that the callee registered with. Without them, its realm's default decides.
    pub acl: Option<&'a Acl>,
}

impl Standing {
    /// Merges an update in, and forgets the earlier revocations that no longer matter.
    pub fn apply(&mut self, update: StandingUpdate, now: UnixTime) {
        if let Some(seconds) = update.credential_ttl {
            self.credential_ttl = Duration::from_secs(seconds);
        }

        for realm in update.realms {
            let id = RealmId(realm.realm_id);
            self.realms.insert(id, Arc::new(realm.into()));
        }

        self.revoked_until.retain(|_, until| *until >= now);
        for revocation in update.revocations {
            let until = UnixTime::from_secs(revocation.until);
            self.revoked_until.insert(revocation.serial, until);
        }
    }

    /// The lifetime of the credentials that ais issues.
    pub fn credential_ttl(&self) -> Duration {
        self.credential_ttl
    }

    /// Whether any update has mentioned the realm, usable or not.
    pub fn knows(&self, realm: RealmId) -> bool {
        self.realms.contains_key(&realm)
    }

    /// Returns the realm without its rules, or a 403 if it is unknown, expired, suspended or
    /// terminated.
    pub fn realm(&self, id: RealmId, now: UnixTime) -> Result<&Realm, Refusal> {
        Ok(&self.usable_realm(id, now)?.settings)
    }

    fn usable_realm(&self, id: RealmId, now: UnixTime) -> Result<&KnownRealm, Refusal> {
        let problem = match self.realms.get(&id) {
            None => "does not exist",
            Some(realm) if has_expired(&realm.settings, now) => "has expired",
            Some(realm) if realm.settings.status == Status::Normal as i32 => return Ok(realm),
            Some(realm) if realm.settings.status == Status::Suspended as i32 => "is suspended",
            // A status that this version does not know also makes the realm unusable.
            Some(_) => "is terminated",
        };
        Err(Refusal::realm(format_args!("realm {id} {problem}")))
    }

    /// Whether the actor with this serial has been revoked.
    pub fn is_revoked(&self, serial: u64) -> bool {
        self.revoked_until.contains_key(&serial)
    }

    /// Fails with a 401 if the actor has been revoked.
    pub fn check_not_revoked(&self, actor: &ActorId) -> Result<(), Refusal> {
        if self.is_revoked(actor.serial) {
            return Err(Refusal::unauthenticated("this actor has been revoked"));
        }
        Ok(())
    }

    /// Checks that the actor may act at all: it is not revoked, and its realm is usable.
    pub fn check(&self, actor: &ActorId, now: UnixTime) -> Result<(), Refusal> {
        self.check_not_revoked(actor)?;
        self.realm(actor.realm, now)?;
        Ok(())
    }

    /// Decides whether `caller` may start talking to `callee`.
    ///
    /// A DENY of the realm's rules or of the callee's ACL wins. Otherwise an ALLOW of either
    /// admits. Discovery, routes, specs, presence and the forwarding of signals all ask here.
    pub fn judge<'a>(&'a self, caller: &ActorId, callee: Callee<'a>, now: UnixTime) -> Verdict<'a> {
        if caller.generation() != callee.actor_type.generation() {
            return Verdict::OtherGeneration;
        }
        let Ok(realm) = self.usable_realm(callee.realm, now) else {
            return Verdict::RealmUnusable;
        };

        let own_verdict = match callee.acl {
            Some(acl) => acl.judge(caller),
            None => Verdict::RealmDefault {
                allow: realm.settings.allow_by_default && caller.realm == callee.realm,
            },
        };
        if realm.rules.is_empty() {
            return own_verdict;
        }

        let call = Call {
            caller,
            callee_type: callee.actor_type,
            callee_has_acl: callee.acl.is_some(),
        };
        let own_rule_matches = matches!(own_verdict, Verdict::Rule(_));
        match realm.rules.deciding(call) {
            Some(rule) if !rule.allow || !own_rule_matches => Verdict::RealmRule(rule),
            _ => own_verdict,
        }
    }
}

/// A realm is usable through the second of its expiry. An expiry of 0 means that it has none.
fn has_expired(realm: &Realm, now: UnixTime) -> bool {
    UnixTime::unless_zero(realm.expires_at).is_some_and(|expires_at| now > expires_at)
}

#[cfg(test)]
mod tests {
    use super::*;

    const REALM: RealmId = RealmId(1);

    /// A standing that holds only `realm`, under the id [`REALM`].
    fn standing_with(realm: Realm) -> Standing {
        let realm = Realm {
            realm_id: REALM.0,
            ..realm
        };
        let update = StandingUpdate {
            realms: vec![realm],
            ..StandingUpdate::default()
        };
        let mut standing = Standing::default();
        standing.apply(update, UnixTime::EPOCH);
        standing
    }

    fn assert_refused(result: Result<&Realm, Refusal>, reason: &str) {
        let expected = format!("403 Realm validation failed: {reason}");
        assert_eq!(result.unwrap_err().to_string(), expected);
    }

    #[test]
    fn a_realm_is_usable_through_the_second_of_its_expiry() {
        let standing = standing_with(Realm {
            expires_at: 100,
            ..Realm::default()
        });
        assert!(standing.realm(REALM, UnixTime::from_secs(100)).is_ok());

        let too_late = standing.realm(REALM, UnixTime::from_secs(101));
        assert_refused(too_late, "realm 1 has expired");
    }

    #[test]
    fn a_realm_without_an_expiry_is_usable_for_ever() {
        let standing = standing_with(Realm::default());
        assert!(standing.realm(REALM, UnixTime::MAX).is_ok());
    }

    #[test]
    fn an_unknown_realm_is_refused() {
        let standing = standing_with(Realm::default());
        let unknown = standing.realm(RealmId(2), UnixTime::EPOCH);
        assert_refused(unknown, "realm 2 does not exist");
    }

    #[test]
    fn a_refusal_names_the_status_of_the_realm() {
        for (status, reason) in [(1, "realm 1 is suspended"), (2, "realm 1 is terminated")] {
            let standing = standing_with(Realm {
                status,
                ..Realm::default()
            });
            assert_refused(standing.realm(REALM, UnixTime::EPOCH), reason);
        }
    }

    #[test]
    fn without_an_acl_the_realm_default_admits_only_its_own_realm_and_generation() {
        let actor_type: ActorType = "acme+echo".parse().unwrap();
        let callee = Callee {
            realm: REALM,
            actor_type: &actor_type,
            acl: None,
        };
        let admits = |standing: &Standing, caller: &str| {
            let caller = caller.parse().unwrap();
            standing.judge(&caller, callee, UnixTime::EPOCH).admits()
        };

        let closed = standing_with(Realm::default());
        assert!(!admits(&closed, "1@1:acme+caller"));

        let open = standing_with(Realm {
            allow_by_default: true,
            ..Realm::default()
        });
        assert!(admits(&open, "1@1:acme+caller"));
        assert!(!admits(&open, "1@2:acme+caller"));
        assert!(!admits(&open, "1@1/acme:caller:1"));
    }
}
