//! Tests of a realm's rules, together with the callee's own ACL and the realm's default.

use actrix_proto::mesh::{self, Realm, StandingUpdate};
use actrix_time::UnixTime;

use super::{MAX_REALM_RULES, RealmRules};
use crate::{Acl, ActorType, Callee, RealmId, Standing, Verdict};

const PHONE: &str = "1@1/acme:phone:1";

fn allow(caller_type: &str, callee_type: &str) -> mesh::RealmRule {
    mesh::RealmRule {
        allow: true,
        caller_type: caller_type.into(),
        callee_type: callee_type.into(),
        ..Default::default()
    }
}

fn deny(caller_type: &str, callee_type: &str) -> mesh::RealmRule {
    mesh::RealmRule {
        allow: false,
        ..allow(caller_type, callee_type)
    }
}

/// An ACL whose one rule allows or denies everybody.
fn acl(allow: bool) -> Acl {
    let rule = mesh::acl::Rule {
        allow,
        ..Default::default()
    };
    Acl::try_from(&mesh::Acl { rules: vec![rule] }).unwrap()
}

/// What decides a call to `acme:echo:1` in realm 1, whose `rules` are numbered from 1.
fn decide(rules: &[mesh::RealmRule], caller: &str, acl: Option<&Acl>) -> String {
    let mut realm = Realm {
        realm_id: 1,
        rules: rules.to_vec(),
        ..Realm::default()
    };
    for (id, rule) in (1..).zip(&mut realm.rules) {
        rule.rule_id = id;
    }
    let update = StandingUpdate {
        realms: vec![realm],
        ..StandingUpdate::default()
    };
    let mut standing = Standing::default();
    standing.apply(update, UnixTime::EPOCH);

    let actor_type: ActorType = "acme:echo:1".parse().unwrap();
    let callee = Callee {
        realm: RealmId(1),
        actor_type: &actor_type,
        acl,
    };
    let verdict = standing.judge(&caller.parse().unwrap(), callee, UnixTime::EPOCH);
    let outcome = if verdict.admits() { "allow" } else { "deny" };
    match verdict {
        Verdict::RealmRule(rule) => format!("{outcome} by rule {}", rule.id),
        Verdict::Rule(_) => format!("{outcome} by the ACL"),
        _ => format!("{outcome} by default"),
    }
}

#[test]
fn a_deny_of_either_side_wins_and_otherwise_an_allow_of_either_admits() {
    let allowing = [allow("acme:phone:*", "acme:echo:*")];
    let denying = [deny("*", "*:echo:*"), allow("acme:phone:1", "acme:echo:1")];
    let unrelated = [deny("acme:tablet:*", "*"), deny("*", "acme+echo")];
    let cases: [(&[mesh::RealmRule], Option<Acl>, &str); 8] = [
        (&allowing, None, "allow by rule 1"),
        (&allowing, Some(Acl::default()), "allow by rule 1"),
        (&allowing, Some(acl(true)), "allow by the ACL"),
        (&allowing, Some(acl(false)), "deny by the ACL"),
        (&denying, None, "deny by rule 1"),
        (&denying, Some(acl(true)), "deny by rule 1"),
        (&unrelated, None, "deny by default"),
        (&unrelated, Some(acl(true)), "allow by the ACL"),
    ];

    for (rules, acl, expected) in cases {
        let decision = decide(rules, PHONE, acl.as_ref());
        assert_eq!(decision, expected, "{rules:?} with {acl:?}");
    }
}

#[test]
fn a_rule_can_be_for_callees_without_an_acl_only() {
    let without_acl = |rule| mesh::RealmRule {
        only_without_acl: true,
        ..rule
    };
    let allowing = [without_acl(allow("*", "*"))];
    let denying = [without_acl(deny("*", "*"))];

    assert_eq!(decide(&allowing, PHONE, None), "allow by rule 1");
    let empty = Acl::default();
    assert_eq!(decide(&allowing, PHONE, Some(&empty)), "deny by default");
    assert_eq!(decide(&denying, PHONE, None), "deny by rule 1");
    let open = acl(true);
    assert_eq!(decide(&denying, PHONE, Some(&open)), "allow by the ACL");
}

#[test]
fn a_rule_keeps_to_its_callers_realm_and_never_joins_two_generations() {
    let from_second_realm = [mesh::RealmRule {
        caller_realm_id: Some(2),
        ..allow("*", "*")
    }];
    let decide_for = |caller| decide(&from_second_realm, caller, None);

    assert_eq!(decide_for("1@2/acme:phone:1"), "allow by rule 1");
    assert_eq!(decide_for(PHONE), "deny by default");
    assert_eq!(decide_for("1@2:acme+phone"), "deny by default");
}

#[test]
fn a_pattern_from_a_later_version_widens_a_deny_and_voids_an_allow() {
    let unreadable = "acme:{phone,tablet}";

    let allowing = [allow(unreadable, "*")];
    assert_eq!(decide(&allowing, PHONE, None), "deny by default");
    let denying = [deny(unreadable, "acme:echo:1")];
    assert_eq!(decide(&denying, PHONE, Some(&acl(true))), "deny by rule 1");
}

#[test]
fn a_verdict_in_a_full_realm_reads_only_the_rules_about_its_callee() {
    let mut stored = vec![deny("*", "*"), deny("*", "acme:service7:*")];
    for index in stored.len()..MAX_REALM_RULES {
        stored.push(allow("*", &format!("acme:service{index}:1")));
    }
    let rules = RealmRules::new(&stored);

    let callee = "acme:service7:1".parse().unwrap();
    let mut read: Vec<_> = rules
        .about(&callee)
        .map(|rule| rule.callee_type.to_string())
        .collect();
    read.sort();
    assert_eq!(read, ["*", "acme:service7:*", "acme:service7:1"]);
}
