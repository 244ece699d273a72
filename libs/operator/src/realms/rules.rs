//! `realm acl`: the rules with which an operator says who may call the actors of a realm.
//!
//! The doc comments of the command's variants and fields are the command line's help.

use std::str::FromStr;

use actrix_proto::mesh::{AddRealmRuleRequest, GetRealmRequest, RealmRule, RemoveRealmRuleRequest};
use serde::{Deserialize, Serialize, Serializer};

use crate::{clients::Clients, error::Result};

/// The word that stands for every realm.
const ANY_REALM: &str = "any";

/// The subcommands of `realm acl`.
#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum AclCommand {
    /// Allow or deny calls to a realm's actors; a deny beats every allow, the actors' own too
    Add(NewRule),
    /// List a realm's rules
    List {
        /// The realm's id
        realm: u32,
    },
    /// Remove a rule
    Remove {
        /// The realm's id
        realm: u32,
        /// The rule's id, as `realm acl list` shows it
        rule: u32,
    },
}

impl AclCommand {
    /// The question to ask a person first, if the command can cut actors off.
    pub(super) fn warning(&self) -> Option<String> {
        match self {
            Self::Add(rule) if rule.permission == Permission::Deny => Some(format!(
                "Deny calls from {} to {} in realm {}? Their signaling stops at once.",
                rule.caller, rule.callee, rule.realm
            )),
            Self::Remove { realm, rule } => Some(format!(
                "Remove rule {rule} of realm {realm}? That changes at once who may call whom."
            )),
            Self::Add(_) | Self::List { .. } => None,
        }
    }
}

/// The arguments of `realm acl add`.
#[derive(Debug, clap::Args, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewRule {
    /// The id of the callee's realm
    realm: u32,
    /// What the rule does with a call that matches
    #[arg(ignore_case = true)]
    permission: Permission,
    /// The caller's type; * stands for any part, as in 'acme:phone:*', or alone for every type
    caller: String,
    /// The callee's type, in the same form
    callee: String,
    /// The caller's realm; unless set, the callee's own for an allow, and any for a deny
    #[arg(long, value_name = "ID|any")]
    caller_realm: Option<CallerRealm>,
    /// Apply the rule only to callees that registered no ACL of their own
    #[arg(long)]
    #[serde(default)]
    only_without_acl: bool,
}

impl From<NewRule> for AddRealmRuleRequest {
    fn from(new: NewRule) -> Self {
        // An actor's own ACL has the same defaults, each of which is the safer reading.
        let caller_realm_id = match (new.caller_realm, new.permission) {
            (Some(CallerRealm::Only(id)), _) => Some(id),
            (None, Permission::Allow) => Some(new.realm),
            (Some(CallerRealm::Any), _) | (None, Permission::Deny) => None,
        };
        let rule = RealmRule {
            allow: new.permission == Permission::Allow,
            caller_type: new.caller,
            caller_realm_id,
            callee_type: new.callee,
            only_without_acl: new.only_without_acl,
            rule_id: 0,
        };
        Self {
            realm_id: new.realm,
            rule: Some(rule),
        }
    }
}

/// What a rule does with a call that matches it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Permission {
    /// Admit the caller, unless something denies it
    Allow,
    /// Refuse the caller, whatever allows it
    Deny,
}

/// The realm that a rule's callers must be in. In JSON it is a realm's id, or `"any"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "NumberOrText")]
pub enum CallerRealm {
    Any,
    Only(u32),
}

/// A [`CallerRealm`] as JSON gives it.
#[derive(Deserialize)]
#[serde(untagged, expecting = "a realm's id, or \"any\"")]
enum NumberOrText {
    Number(u32),
    Text(String),
}

/// The text is neither a realm's id nor the word for every realm.
#[derive(Debug, thiserror::Error)]
#[error("give a realm's id, or {ANY_REALM}")]
pub struct InvalidCallerRealm;

impl FromStr for CallerRealm {
    type Err = InvalidCallerRealm;

    fn from_str(text: &str) -> Result<Self, InvalidCallerRealm> {
        if text.eq_ignore_ascii_case(ANY_REALM) {
            return Ok(Self::Any);
        }
        text.parse().map(Self::Only).map_err(|_| InvalidCallerRealm)
    }
}

impl TryFrom<NumberOrText> for CallerRealm {
    type Error = InvalidCallerRealm;

    fn try_from(json: NumberOrText) -> Result<Self, InvalidCallerRealm> {
        match json {
            NumberOrText::Number(id) => Ok(Self::Only(id)),
            NumberOrText::Text(text) => text.parse(),
        }
    }
}

impl Serialize for CallerRealm {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Any => serializer.serialize_str(ANY_REALM),
            Self::Only(id) => serializer.serialize_u32(*id),
        }
    }
}

/// One rule of a realm.
#[derive(Debug, Serialize)]
pub struct RuleSummary {
    pub rule_id: u32,
    pub permission: Permission,
    /// The pattern of the caller's type.
    pub caller: String,
    pub caller_realm: CallerRealm,
    /// The pattern of the callee's type.
    pub callee: String,
    /// Whether the rule counts only for a callee that registered no ACL.
    pub only_without_acl: bool,
}

impl From<RealmRule> for RuleSummary {
    fn from(rule: RealmRule) -> Self {
        let permission = if rule.allow {
            Permission::Allow
        } else {
            Permission::Deny
        };
        let caller_realm = rule.caller_realm_id.map(CallerRealm::Only);

        Self {
            rule_id: rule.rule_id,
            permission,
            caller: rule.caller_type,
            caller_realm: caller_realm.unwrap_or(CallerRealm::Any),
            callee: rule.callee_type,
            only_without_acl: rule.only_without_acl,
        }
    }
}

/// Adds a rule. If the realm has the same rule already, that one is returned.
pub(crate) async fn add(clients: &Clients, rule: NewRule) -> Result<RuleSummary> {
    let request = clients.attributed(AddRealmRuleRequest::from(rule));
    let reply = clients.admin()?.add_realm_rule(request).await?;
    Ok(reply.into_inner().into())
}

/// Lists the rules of a realm, in the order in which they were added.
pub(crate) async fn list(clients: &Clients, realm_id: u32) -> Result<Vec<RuleSummary>> {
    let request = GetRealmRequest { realm_id };
    let realm = clients.admin()?.get_realm(request).await?.into_inner();
    Ok(realm.rules.into_iter().map(RuleSummary::from).collect())
}

/// Removes a rule, and returns it.
pub(crate) async fn remove(clients: &Clients, realm_id: u32, rule_id: u32) -> Result<RuleSummary> {
    let request = clients.attributed(RemoveRealmRuleRequest { realm_id, rule_id });
    let reply = clients.admin()?.remove_realm_rule(request).await?;
    Ok(reply.into_inner().into())
}
