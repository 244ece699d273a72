use actrix_proto::mesh::{Realm, StandingUpdate, realm::Status};
use foldhash::HashMap;

use crate::{Acl, ActorId, ActorType, RealmId, Refusal, Verdict};

/// Which realms are usable and which actors are revoked. It grows only by operators' actions, and a revocation is
/// dropped once the credentials that it ends have expired.
#[derive(Clone, Debug, Default)]
pub struct Standing {
    realms: HashMap<RealmId, Realm>,
    /// Serial to the time until which it matters.
    revoked: HashMap<u64, u64>,
    credential_ttl: u64,
}

impl Standing {
    pub fn apply(&mut self, update: StandingUpdate, now: u64) {
        self.credential_ttl = update.credential_ttl.unwrap_or(self.credential_ttl);
        self.revoked.retain(|_, until| *until >= now);
        self.realms.extend(
            update
                .realms
                .into_iter()
                .map(|realm| (RealmId(realm.realm_id), realm)),
        );
        self.revoked.extend(
            update
                .revocations
                .iter()
                .map(|revocation| (revocation.serial, revocation.until)),
        );
    }

    /// For how many seconds ais issues.
    pub fn credential_ttl(&self) -> u64 {
        self.credential_ttl
    }

    pub fn knows(&self, realm: RealmId) -> bool {
        self.realms.contains_key(&realm)
    }

    /// The realm, if it exists, has not expired and is neither suspended nor terminated.
    pub fn realm(&self, id: RealmId, now: u64) -> Result<&Realm, Refusal> {
        let problem = match self.realms.get(&id) {
            None => "does not exist",
            Some(realm) if realm.expires_at != 0 && now > realm.expires_at => "has expired",
            Some(realm) if realm.status == Status::Normal as i32 => return Ok(realm),
            Some(realm) if realm.status == Status::Suspended as i32 => "is suspended",
            Some(_) => "is terminated",
        };
        Err(Refusal::realm(format_args!("realm {id} {problem}")))
    }

    pub fn is_revoked(&self, serial: u64) -> bool {
        self.revoked.contains_key(&serial)
    }

    pub fn check_not_revoked(&self, actor: &ActorId) -> Result<(), Refusal> {
        if self.is_revoked(actor.serial) {
            return Err(Refusal::unauthenticated("this actor has been revoked"));
        }
        Ok(())
    }

    /// Whether the actor may act at all.
    pub fn check(&self, actor: &ActorId, now: u64) -> Result<(), Refusal> {
        self.check_not_revoked(actor)?;
        self.realm(actor.realm, now).map(drop)
    }

    /// Whether `caller` may start talking to a callee of this realm, type and ACL.
    ///
    /// Discovery, routes, specs, presence and relay all ask here.
    pub fn judge<'a>(
        &self,
        caller: &ActorId,
        (realm, actor_type, acl): (RealmId, &ActorType, Option<&'a Acl>),
        now: u64,
    ) -> Verdict<'a> {
        if caller.generation() != actor_type.generation() {
            return Verdict::OtherGeneration;
        }
        match (self.realm(realm, now), acl) {
            (Err(_), _) => Verdict::RealmUnusable,
            (Ok(_), Some(acl)) => acl.judge(caller),
            (Ok(home), None) => Verdict::RealmDefault {
                allow: home.allow_by_default && caller.realm == realm,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn standing(realm: Realm) -> Standing {
        let mut standing = Standing::default();
        standing.apply(
            StandingUpdate {
                realms: vec![Realm {
                    realm_id: 1,
                    ..realm
                }],
                ..Default::default()
            },
            0,
        );
        standing
    }

    #[test]
    fn a_refusal_names_the_realm_test_that_failed() {
        let refusal = |realm, id, now| {
            standing(realm)
                .realm(RealmId(id), now)
                .err()
                .map(|refusal| refusal.to_string())
        };
        let failed = |reason: &str| Some(format!("403 Realm validation failed: realm {reason}"));
        let expiring = Realm {
            expires_at: 100,
            ..Realm::default()
        };
        assert_eq!(refusal(expiring.clone(), 1, 100), None);
        assert_eq!(refusal(expiring, 1, 101), failed("1 has expired"));
        assert_eq!(refusal(Realm::default(), 1, u64::MAX), None);
        assert_eq!(refusal(Realm::default(), 2, 0), failed("2 does not exist"));
        assert_eq!(
            refusal(
                Realm {
                    status: 1,
                    ..Realm::default()
                },
                1,
                0
            ),
            failed("1 is suspended")
        );
        assert_eq!(
            refusal(
                Realm {
                    status: 2,
                    ..Realm::default()
                },
                1,
                0
            ),
            failed("1 is terminated")
        );
    }

    #[test]
    fn without_an_acl_the_realm_default_admits_only_its_own_realm_and_generation() {
        let callee: ActorType = "acme+echo".parse().unwrap();
        let admits = |allow_by_default, caller: &str| {
            let standing = standing(Realm {
                allow_by_default,
                ..Realm::default()
            });
            standing
                .judge(&caller.parse().unwrap(), (RealmId(1), &callee, None), 0)
                .admits()
        };
        assert!(!admits(false, "1@1:acme+caller"));
        assert!(admits(true, "1@1:acme+caller"));
        assert!(!admits(true, "1@2:acme+caller"));
        assert!(!admits(true, "1@1/acme:caller:1"));
    }
}
