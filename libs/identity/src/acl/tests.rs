//! Compares the ACL's decisions on random rules with a direct reading of each generation's rules.

use actrix_proto::{
    actr::{self, acl_rule::SourceRealm},
    mesh,
    sealed::{self, acl_rule::Principal},
};
use proptest::{collection::vec, option, prelude::*, test_runner::RngSeed};

use crate::{Acl, ActorId, ActorType, RealmId};

/// The realm of the actor whose ACL is tested.
const OWNER: RealmId = RealmId(1);

/// One of three realms. There are few, so that rules often match.
fn any_realm() -> impl Strategy<Value = u32> {
    1..4u32
}

/// One of three types, which are signed if they have a `version`.
fn any_type(version: Option<&'static str>) -> impl Strategy<Value = ActorType> {
    (0..3u8).prop_map(move |number| ActorType::new("m", &format!("t{number}"), version).unwrap())
}

prop_compose! {
    fn any_caller(version: Option<&'static str>)(
        realm in any_realm(),
        actor_type in any_type(version),
    ) -> ActorId {
        ActorId {
            realm: RealmId(realm),
            serial: 1,
            actor_type,
        }
    }
}

fn any_source_realm() -> impl Strategy<Value = SourceRealm> {
    prop_oneof![
        any::<bool>().prop_map(SourceRealm::AnyRealm),
        any_realm().prop_map(SourceRealm::RealmId),
    ]
}

prop_compose! {
    fn any_signed_rule()(
        allow in any::<bool>(),
        from_type in any_type(Some("1")),
        source_realm in option::of(any_source_realm()),
    ) -> actr::AclRule {
        actr::AclRule {
            permission: allow.into(),
            from_type: (&from_type).into(),
            source_realm,
        }
    }
}

prop_compose! {
    fn any_principal()(
        realm in option::of(any_realm()),
        actor_type in option::of(any_type(None)),
    ) -> Principal {
        Principal {
            realm: realm.map(|realm_id| actr::Realm { realm_id }),
            actr_type: actor_type.as_ref().map(sealed::ActrType::from),
        }
    }
}

prop_compose! {
    fn any_sealed_rule()(
        allow in any::<bool>(),
        principals in vec(any_principal(), 0..3),
    ) -> sealed::AclRule {
        sealed::AclRule {
            permission: allow.into(),
            principals,
        }
    }
}

/// Whether the `permission` field of a rule, in either generation, says ALLOW.
fn is_allow(permission: i32) -> bool {
    permission == 1
}

/// Whether a rule that names no realm covers the caller's realm.
fn covers_by_default(permission: i32, caller: &ActorId) -> bool {
    !is_allow(permission) || caller.realm == OWNER
}

fn signed_rule_matches(rule: &actr::AclRule, caller: &ActorId) -> bool {
    let realm_matches = match rule.source_realm {
        Some(SourceRealm::AnyRealm(true)) => true,
        Some(SourceRealm::RealmId(realm)) => realm == caller.realm.0,
        _ => covers_by_default(rule.permission, caller),
    };
    realm_matches && rule.from_type.name == caller.actor_type.name()
}

fn sealed_rule_matches(rule: &sealed::AclRule, caller: &ActorId) -> bool {
    rule.principals.iter().any(|principal| {
        let realm_matches = match principal.realm {
            Some(realm) => realm.realm_id == caller.realm.0,
            None => covers_by_default(rule.permission, caller),
        };
        let type_matches = match &principal.actr_type {
            Some(actor_type) => actor_type.name == caller.actor_type.name(),
            None => true,
        };
        realm_matches && type_matches
    })
}

/// Judges `caller` after a round trip through the stored form, as every real decision does.
fn admits(acl: &Acl, caller: &ActorId) -> bool {
    let stored = mesh::Acl::from(acl);
    let restored = Acl::try_from(&stored).unwrap();
    restored.judge(caller).admits()
}

fn repeatable() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        cases: 2000,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(repeatable())]

    #[test]
    fn signed_rules_admit_when_one_allows_and_none_denies(
        rules in vec(any_signed_rule(), 0..6),
        caller in any_caller(Some("1")),
    ) {
        let matching = || rules.iter().filter(|rule| signed_rule_matches(rule, &caller));
        let one_allows = matching().any(|rule| is_allow(rule.permission));
        let one_denies = matching().any(|rule| !is_allow(rule.permission));

        let acl = Acl::from_signed(&actr::Acl { rules }, OWNER).unwrap();
        prop_assert_eq!(admits(&acl, &caller), one_allows && !one_denies);
    }

    #[test]
    fn the_first_sealed_rule_with_a_matching_principal_decides(
        rules in vec(any_sealed_rule(), 0..5),
        caller in any_caller(None),
    ) {
        let first_match = rules.iter().find(|rule| sealed_rule_matches(rule, &caller));
        let expected = first_match.is_some_and(|rule| is_allow(rule.permission));

        let acl = Acl::from_sealed(&sealed::Acl { rules }, OWNER).unwrap();
        prop_assert_eq!(admits(&acl, &caller), expected);
    }
}

#[test]
fn the_number_of_rules_is_bounded() {
    let actor_type: ActorType = "m:t0:1".parse().unwrap();
    let rule = actr::AclRule {
        from_type: (&actor_type).into(),
        ..actr::AclRule::default()
    };
    let read_acl_of = |count| {
        let rules = vec![rule.clone(); count];
        Acl::from_signed(&actr::Acl { rules }, OWNER)
    };

    assert!(read_acl_of(1024).is_ok());
    assert_eq!(
        read_acl_of(1025).unwrap_err().to_string(),
        "400 acl: 1025 rules are over the limit of 1024"
    );
}
