//! Who may start talking to an actor.
//!
//! Both generations' rules become one ordered list in which the first match decides. Where a rule names no realm,
//! it is read in the safer way: an ALLOW covers only the owner's realm, and a DENY covers every realm.

use actrix_proto::{
    actr::{
        self,
        acl_rule::{Permission, SourceRealm},
    },
    mesh, sealed,
};

use crate::{ActorId, ActorType, IdError, RealmId, Refusal};

const MAX_RULES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Rule {
    pub allow: bool,
    /// `None` is every realm.
    pub realm: Option<RealmId>,
    /// `None` is every type.
    pub actor_type: Option<ActorType>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Acl(Box<[Rule]>);

/// Whether a caller is admitted, and what decided it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict<'a> {
    Rule(&'a Rule),
    NoRuleMatches,
    /// The callee has no ACL.
    RealmDefault {
        allow: bool,
    },
    OtherGeneration,
    /// The callee's realm is suspended, expired or gone.
    RealmUnusable,
}

impl Verdict<'_> {
    pub fn admits(self) -> bool {
        matches!(
            self,
            Self::Rule(Rule { allow: true, .. }) | Self::RealmDefault { allow: true }
        )
    }
}

impl Rule {
    fn new(
        permission: Permission,
        realm: Option<u32>,
        actor_type: Option<ActorType>,
        owner: RealmId,
    ) -> Self {
        let allow = permission == Permission::Allow;
        Self {
            allow,
            realm: realm.map(RealmId).or(allow.then_some(owner)),
            actor_type,
        }
    }
}

impl std::fmt::Display for Rule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let permission = if self.allow { "allow" } else { "deny" };
        let realm = self
            .realm
            .map_or("any realm".to_owned(), |realm| format!("realm {realm}"));
        write!(
            f,
            "{permission} {} from {realm}",
            self.actor_type
                .as_ref()
                .map_or("any type", ActorType::as_str)
        )
    }
}

impl Acl {
    /// The first rule with a matching principal decides.
    pub fn from_sealed(acl: &sealed::Acl, owner: RealmId) -> Result<Self, Refusal> {
        let mut rules = Vec::new();
        for (index, rule) in acl.rules.iter().enumerate() {
            for principal in &rule.principals {
                let actor_type = principal
                    .actr_type
                    .as_ref()
                    .map(ActorType::try_from)
                    .transpose();
                let actor_type =
                    actor_type.map_err(|error| unusable_type(index, "principals", &error))?;
                rules.push(Rule::new(
                    rule.permission(),
                    principal.realm.map(|realm| realm.realm_id),
                    actor_type,
                    owner,
                ));
            }
        }
        Self::bounded(rules)
    }

    /// Any matching DENY wins.
    pub fn from_signed(acl: &actr::Acl, owner: RealmId) -> Result<Self, Refusal> {
        let mut rules = Vec::new();
        for (index, rule) in acl.rules.iter().enumerate() {
            let from = ActorType::try_from(&rule.from_type)
                .map_err(|error| unusable_type(index, "from_type", &error))?;
            let in_realm = |realm| Rule::new(rule.permission(), realm, Some(from), owner);
            rules.push(match rule.source_realm {
                Some(SourceRealm::AnyRealm(true)) => Rule {
                    realm: None,
                    ..in_realm(None)
                },
                Some(SourceRealm::RealmId(realm)) => in_realm(Some(realm)),
                Some(SourceRealm::AnyRealm(false)) | None => in_realm(None),
            });
        }
        rules.sort_by_key(|rule| rule.allow);
        Self::bounded(rules)
    }

    fn bounded(rules: Vec<Rule>) -> Result<Self, Refusal> {
        if rules.len() > MAX_RULES {
            return Err(Refusal::invalid(
                "acl",
                format_args!("{} rules are over the limit of {MAX_RULES}", rules.len()),
            ));
        }
        Ok(Self(rules.into()))
    }

    pub(crate) fn judge(&self, caller: &ActorId) -> Verdict<'_> {
        let matches = |rule: &&Rule| {
            rule.realm.is_none_or(|realm| realm == caller.realm)
                && rule
                    .actor_type
                    .as_ref()
                    .is_none_or(|actor_type| *actor_type == caller.actor_type)
        };
        self.0
            .iter()
            .find(matches)
            .map_or(Verdict::NoRuleMatches, Verdict::Rule)
    }
}

fn unusable_type(index: usize, field: &str, error: &IdError) -> Refusal {
    Refusal::invalid(&format!("acl.rules[{index}].{field}"), error)
}

impl From<&Acl> for mesh::Acl {
    fn from(acl: &Acl) -> Self {
        let rule = |rule: &Rule| mesh::acl::Rule {
            allow: rule.allow,
            realm_id: rule.realm.map(|realm| realm.0),
            actor_type: rule.actor_type.as_ref().map(ActorType::to_string),
        };
        Self {
            rules: acl.0.iter().map(rule).collect(),
        }
    }
}

impl TryFrom<&mesh::Acl> for Acl {
    type Error = IdError;

    fn try_from(stored: &mesh::Acl) -> Result<Self, IdError> {
        let rule = |rule: &mesh::acl::Rule| {
            let actor_type = rule.actor_type.as_deref().map(str::parse).transpose()?;
            Ok(Rule {
                allow: rule.allow,
                realm: rule.realm_id.map(RealmId),
                actor_type,
            })
        };
        stored
            .rules
            .iter()
            .map(rule)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, option, prelude::*, test_runner::RngSeed};

    use super::*;

    const OWNER: RealmId = RealmId(1);

    fn caller(realm: u32, name: u8, version: Option<&str>) -> ActorId {
        ActorId {
            realm: RealmId(realm),
            serial: 1,
            actor_type: ActorType::new("m", &format!("t{name}"), version).unwrap(),
        }
    }

    /// Through the stored form, as every real decision goes.
    fn admits(acl: Acl, caller: &ActorId) -> bool {
        Acl::try_from(&mesh::Acl::from(&acl))
            .unwrap()
            .judge(caller)
            .admits()
    }

    fn source_realm() -> impl Strategy<Value = Option<SourceRealm>> {
        option::of(prop_oneof![
            any::<bool>().prop_map(SourceRealm::AnyRealm),
            (1..4u32).prop_map(SourceRealm::RealmId)
        ])
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() })]

        #[test]
        fn signed_rules_admit_when_one_allows_and_none_denies(
            rules in vec((any::<bool>(), 0..3u8, source_realm()), 0..6), realm in 1..4u32, name in 0..3u8,
        ) {
            let matching = |wanted: bool| rules.iter().any(|&(allow, of, source)| {
                allow == wanted && of == name && match source {
                    Some(SourceRealm::AnyRealm(true)) => true,
                    Some(SourceRealm::RealmId(id)) => id == realm,
                    _ => !allow || realm == OWNER.0,
                }
            });
            let expected = matching(true) && !matching(false);

            let rules = rules.iter().map(|&(allow, of, source_realm)| actr::AclRule {
                permission: allow.into(), from_type: (&caller(0, of, Some("1")).actor_type).into(), source_realm,
            });
            let acl = Acl::from_signed(&actr::Acl { rules: rules.collect() }, OWNER).unwrap();
            prop_assert_eq!(admits(acl, &caller(realm, name, Some("1"))), expected);
        }

        #[test]
        fn the_first_sealed_rule_with_a_matching_principal_decides(
            rules in vec((any::<bool>(), vec((option::of(1..4u32), option::of(0..3u8)), 0..3)), 0..5),
            realm in 1..4u32, name in 0..3u8,
        ) {
            let decisive = rules.iter().find(|(allow, principals)| principals.iter().any(|&(in_realm, of)| {
                of.is_none_or(|of| of == name) && in_realm.map_or(!allow || realm == OWNER.0, |id| id == realm)
            }));
            let expected = decisive.is_some_and(|(allow, _)| *allow);

            let rules = rules.iter().map(|(allow, principals)| sealed::AclRule {
                permission: (*allow).into(),
                principals: principals.iter().map(|&(realm, of)| sealed::acl_rule::Principal {
                    realm: realm.map(|realm_id| actr::Realm { realm_id }),
                    actr_type: of.map(|of| (&caller(0, of, None).actor_type).into()),
                }).collect(),
            });
            let acl = Acl::from_sealed(&sealed::Acl { rules: rules.collect() }, OWNER).unwrap();
            prop_assert_eq!(admits(acl, &caller(realm, name, None)), expected);
        }
    }

    #[test]
    fn the_number_of_rules_is_bounded() {
        let rule = actr::AclRule {
            from_type: (&caller(1, 0, Some("1")).actor_type).into(),
            ..Default::default()
        };
        let of = |count| {
            Acl::from_signed(
                &actr::Acl {
                    rules: vec![rule.clone(); count],
                },
                OWNER,
            )
        };
        assert!(of(1024).is_ok());
        assert_eq!(
            of(1025).unwrap_err().to_string(),
            "400 acl: 1025 rules are over the limit of 1024"
        );
    }
}
