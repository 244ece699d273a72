//! The rules with which an operator says who may start talking to the actors of a realm.
//!
//! They join each callee's own ACL, and their order does not matter: a DENY beats any ALLOW.

use std::fmt;

use actrix_proto::mesh;
use foldhash::HashMap;

use crate::{ActorId, ActorType, PatternError, RealmId, TypePattern, type_pattern::WILDCARD};

/// The most rules that one realm can have.
pub const MAX_REALM_RULES: usize = 4096;

/// One rule of a realm. It allows or denies some callers, for some of the realm's actors.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RealmRule {
    /// The rule's number in its realm, which no later rule gets.
    pub id: u32,
    /// Whether a matching caller is admitted.
    pub allow: bool,
    pub caller_type: TypePattern,
    /// The realm that a caller must be in. `None` matches every realm.
    pub caller_realm: Option<RealmId>,
    pub callee_type: TypePattern,
    /// Whether the rule counts only for a callee that registered no ACL.
    pub only_without_acl: bool,
}

impl RealmRule {
    fn matches(&self, call: Call<'_>) -> bool {
        if self.only_without_acl && call.callee_has_acl {
            return false;
        }
        let caller = call.caller;
        self.caller_realm.is_none_or(|realm| realm == caller.realm)
            && self.caller_type.matches(&caller.actor_type)
            && self.callee_type.matches(call.callee_type)
    }

    /// Reads a stored rule. Only a later version can have written a pattern that this one cannot
    /// read. It is taken in the safer way: a DENY covers every type, and an ALLOW is left out.
    fn from_stored(stored: &mesh::RealmRule) -> Option<Self> {
        let readable = |text: &str| match text.parse::<TypePattern>() {
            Err(_) if !stored.allow => WILDCARD.to_owned(),
            _ => text.to_owned(),
        };
        let rule = mesh::RealmRule {
            caller_type: readable(&stored.caller_type),
            callee_type: readable(&stored.callee_type),
            ..*stored
        };
        Self::try_from(&rule).ok()
    }
}

impl TryFrom<&mesh::RealmRule> for RealmRule {
    type Error = PatternError;

    fn try_from(wire: &mesh::RealmRule) -> Result<Self, PatternError> {
        Ok(Self {
            id: wire.rule_id,
            allow: wire.allow,
            caller_type: wire.caller_type.parse()?,
            caller_realm: wire.caller_realm_id.map(RealmId),
            callee_type: wire.callee_type.parse()?,
            only_without_acl: wire.only_without_acl,
        })
    }
}

impl fmt::Display for RealmRule {
    /// Writes, for example, `allow acme:phone:* from realm 7 to acme:echo:*`.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let permission = if self.allow { "allow" } else { "deny" };
        write!(formatter, "{permission} {}", self.caller_type)?;
        match self.caller_realm {
            Some(realm) => write!(formatter, " from realm {realm}")?,
            None => formatter.write_str(" from any realm")?,
        }
        write!(formatter, " to {}", self.callee_type)?;
        if self.only_without_acl {
            formatter.write_str(" without an ACL")?;
        }
        Ok(())
    }
}

/// What a realm's rules are matched against.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub caller: &'a ActorId,
    pub callee_type: &'a ActorType,
    pub callee_has_acl: bool,
}

/// A map whose key is one part of a callee's pattern: a name, a version, or `*`.
type ByPart<T> = HashMap<Box<str>, T>;

/// All the rules of one realm, by the manufacturer, the name and the version of their callee.
///
/// A verdict therefore reads only the rules that are about its callee.
#[derive(Debug, Default)]
pub(crate) struct RealmRules(ByPart<ByPart<ByPart<Vec<RealmRule>>>>);

impl RealmRules {
    pub(crate) fn new(stored: &[mesh::RealmRule]) -> Self {
        let mut rules = Self::default();
        for rule in stored.iter().filter_map(RealmRule::from_stored) {
            let [manufacturer, name, version] = rule.callee_type.parts();
            let by_name = rules.0.entry(manufacturer.into()).or_default();
            let by_version = by_name.entry(name.into()).or_default();
            let same_callee = by_version.entry(version.into()).or_default();
            same_callee.push(rule);
        }
        rules
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The rule that decides a call: the newest DENY that matches, or else the newest such ALLOW.
    pub(crate) fn deciding(&self, call: Call<'_>) -> Option<&RealmRule> {
        self.about(call.callee_type)
            .filter(|rule| rule.matches(call))
            .max_by_key(|rule| (!rule.allow, rule.id))
    }

    /// The rules whose callee has the parts of `callee`, or wildcards in their place.
    fn about<'a>(&'a self, callee: &ActorType) -> impl Iterator<Item = &'a RealmRule> {
        let version = callee.version().unwrap_or_default();
        exact_and_wildcard(&self.0, callee.manufacturer())
            .flat_map(move |by_name| exact_and_wildcard(by_name, callee.name()))
            .flat_map(move |by_version| exact_and_wildcard(by_version, version))
            .flatten()
    }
}

/// What `map` holds for `part` itself, and for the wildcard.
fn exact_and_wildcard<'a, T>(
    map: &'a ByPart<T>,
    part: &str,
) -> impl Iterator<Item = &'a T> + use<'a, T> {
    map.get(part).into_iter().chain(map.get(WILDCARD))
}

#[cfg(test)]
mod tests;
