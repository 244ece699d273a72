//! The access control list (ACL), with which an actor says who may start talking to it.
//!
//! The rules of both generations become one ordered list, in which the first match decides. A rule
//! that arrives without a realm is read in the safer way: an ALLOW covers only the realm of the
//! ACL's owner, and a DENY covers every realm.

use std::fmt;

use actrix_proto::{
    actr::{
        self,
        acl_rule::{Permission, SourceRealm},
    },
    mesh, sealed,
};

use crate::{ActorId, ActorType, IdError, RealmId, RealmRule, Refusal};

/// The most rules in one ACL. Each principal of a sealed rule counts as one.
const MAX_RULES: usize = 1024;

/// One rule of an access control list. It allows or denies the callers that it matches.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Rule {
    /// Whether a matching caller is admitted.
    pub allow: bool,
    /// The realm that a caller must be in. `None` matches every realm.
    pub realm: Option<RealmId>,
    /// The type that a caller must have. `None` matches every type.
    pub actor_type: Option<ActorType>,
}

impl Rule {
    fn matches(&self, caller: &ActorId) -> bool {
        if self.realm.is_some_and(|realm| realm != caller.realm) {
            return false;
        }
        match &self.actor_type {
            Some(actor_type) => *actor_type == caller.actor_type,
            None => true,
        }
    }
}

impl fmt::Display for Rule {
    /// Writes, for example, `allow acme+echo from realm 7` or `deny any type from any realm`.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let permission = if self.allow { "allow" } else { "deny" };
        let actor_type = match &self.actor_type {
            Some(actor_type) => actor_type.as_str(),
            None => "any type",
        };
        match self.realm {
            Some(realm) => write!(formatter, "{permission} {actor_type} from realm {realm}"),
            None => write!(formatter, "{permission} {actor_type} from any realm"),
        }
    }
}

/// Whether a caller is admitted, and what decided it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict<'a> {
    /// This rule of the callee's ACL is the first that matches the caller.
    Rule(&'a Rule),
    /// This rule, which the operator has set for the callee's realm, decides.
    RealmRule(&'a RealmRule),
    /// The callee has an ACL, but none of its rules matches. The caller is refused.
    NoRuleMatches,
    /// The callee has no ACL, so the default of its realm decides.
    RealmDefault { allow: bool },
    /// The two actors speak different generations of the protocol. The caller is refused.
    OtherGeneration,
    /// The callee's realm is suspended, expired or gone. The caller is refused.
    RealmUnusable,
}

impl Verdict<'_> {
    /// Whether the caller may talk to the callee.
    pub fn admits(self) -> bool {
        match self {
            Self::Rule(rule) => rule.allow,
            Self::RealmRule(rule) => rule.allow,
            Self::RealmDefault { allow } => allow,
            Self::NoRuleMatches | Self::OtherGeneration | Self::RealmUnusable => false,
        }
    }

    /// The id of the realm's rule that denies the caller, if that is what decided.
    pub fn denying_realm_rule(self) -> Option<u32> {
        match self {
            Self::RealmRule(rule) if !rule.allow => Some(rule.id),
            _ => None,
        }
    }
}

/// An actor's rules, in the order in which they are tried. An empty list admits nobody.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Acl(Box<[Rule]>);

impl Acl {
    /// Reads the ACL of a sealed actor that registers in the realm `owner`.
    ///
    /// In this generation, the first rule with a matching principal decides.
    pub fn from_sealed(acl: &sealed::Acl, owner: RealmId) -> Result<Self, Refusal> {
        let mut rules = Vec::new();
        for (index, wire) in acl.rules.iter().enumerate() {
            let permission = wire.permission();
            for principal in &wire.principals {
                let actor_type = principal.actr_type.as_ref().map(ActorType::try_from);
                let actor_type = actor_type
                    .transpose()
                    .map_err(|error| invalid_type(index, "principals", &error))?;
                let realm = match principal.realm {
                    Some(realm) => Some(RealmId(realm.realm_id)),
                    None => implied_realm(permission, owner),
                };
                rules.push(Rule {
                    allow: permission == Permission::Allow,
                    realm,
                    actor_type,
                });
            }
        }
        Self::within_limit(rules)
    }

    /// Reads the ACL of a signed actor that registers in the realm `owner`.
    ///
    /// In this generation, any matching DENY wins, wherever it stands in the list.
    pub fn from_signed(acl: &actr::Acl, owner: RealmId) -> Result<Self, Refusal> {
        let mut rules = Vec::new();
        for (index, wire) in acl.rules.iter().enumerate() {
            let permission = wire.permission();
            let actor_type = ActorType::try_from(&wire.from_type)
                .map_err(|error| invalid_type(index, "from_type", &error))?;
            let realm = match wire.source_realm {
                Some(SourceRealm::AnyRealm(true)) => None,
                Some(SourceRealm::RealmId(realm)) => Some(RealmId(realm)),
                Some(SourceRealm::AnyRealm(false)) | None => implied_realm(permission, owner),
            };
            rules.push(Rule {
                allow: permission == Permission::Allow,
                realm,
                actor_type: Some(actor_type),
            });
        }

        // The first match decides, so the DENY rules move to the front.
        rules.sort_by_key(|rule| rule.allow);
        Self::within_limit(rules)
    }

    /// Makes an ACL of `rules`, or fails with a 400 if there are too many.
    fn within_limit(rules: Vec<Rule>) -> Result<Self, Refusal> {
        let count = rules.len();
        if count > MAX_RULES {
            let problem = format!("{count} rules are over the limit of {MAX_RULES}");
            return Err(Refusal::invalid("acl", problem));
        }
        Ok(Self(rules.into()))
    }

    /// Finds the first rule that matches `caller`.
    pub(crate) fn judge(&self, caller: &ActorId) -> Verdict<'_> {
        match self.0.iter().find(|rule| rule.matches(caller)) {
            Some(rule) => Verdict::Rule(rule),
            None => Verdict::NoRuleMatches,
        }
    }
}

/// The realm that a rule covers when it names none. `None` stands for every realm.
fn implied_realm(permission: Permission, owner: RealmId) -> Option<RealmId> {
    match permission {
        Permission::Allow => Some(owner),
        Permission::Deny => None,
    }
}

/// The 400 for a malformed type in the `field` of the rule at `index`.
fn invalid_type(index: usize, field: &str, error: &IdError) -> Refusal {
    Refusal::invalid(&format!("acl.rules[{index}].{field}"), error)
}

/// Converts to the form that the mesh stores and passes between services.
impl From<&Acl> for mesh::Acl {
    fn from(acl: &Acl) -> Self {
        let mut rules = Vec::with_capacity(acl.0.len());
        for rule in &acl.0 {
            rules.push(mesh::acl::Rule {
                allow: rule.allow,
                realm_id: rule.realm.map(|realm| realm.0),
                actor_type: rule.actor_type.as_ref().map(ActorType::to_string),
            });
        }
        Self { rules }
    }
}

impl TryFrom<&mesh::Acl> for Acl {
    type Error = IdError;

    fn try_from(stored: &mesh::Acl) -> Result<Self, IdError> {
        let mut rules = Vec::with_capacity(stored.rules.len());
        for rule in &stored.rules {
            let actor_type = rule.actor_type.as_deref().map(str::parse);
            rules.push(Rule {
                allow: rule.allow,
                realm: rule.realm_id.map(RealmId),
                actor_type: actor_type.transpose()?,
            });
        }
        Ok(Self(rules.into()))
    }
}

#[cfg(test)]
mod tests;
