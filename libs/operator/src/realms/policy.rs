//! A realm's policy: who gets in, who may call whom, and when the realm ends.

use std::time::UNIX_EPOCH;

use actrix_proto::mesh::{UpdateRealmRequest, realm};
use actrix_time::UnixTime;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// The `expires_at` of a request that asks for a realm with no end.
const NEVER: u64 = 0;

/// What an actor must show to register in a realm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Admission {
    /// Actors show the realm's secret
    Secret,
    /// Actors show a capability chain from one of the realm's root DIDs
    Capability,
    /// Anyone may register, which suits browsers because they cannot send a secret
    Open,
    /// Actors register with a package of an enrolled manufacturer, and need no secret
    Package,
}

impl From<Admission> for realm::Admission {
    fn from(admission: Admission) -> Self {
        match admission {
            Admission::Secret => Self::Secret,
            Admission::Capability => Self::Capability,
            Admission::Open => Self::Open,
            Admission::Package => Self::Package,
        }
    }
}

impl From<realm::Admission> for Admission {
    fn from(admission: realm::Admission) -> Self {
        match admission {
            realm::Admission::Secret => Self::Secret,
            realm::Admission::Capability => Self::Capability,
            realm::Admission::Open => Self::Open,
            realm::Admission::Package => Self::Package,
        }
    }
}

/// Who may call an actor that registered without an ACL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DefaultAcl {
    /// Nobody may call an actor that has no ACL
    Deny,
    /// Every actor of the same realm may call an actor that has no ACL
    Allow,
}

/// The flags that `realm create` and `realm update` share.
#[derive(Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Policy {
    /// How actors get in; by secret unless set
    #[arg(long, ignore_case = true)]
    admission: Option<Admission>,
    /// What applies to an actor without an ACL; deny unless set
    #[arg(long, ignore_case = true)]
    default_acl: Option<DefaultAcl>,
    /// When the realm ends: a duration from now, a time such as 2030-01-31T00:00:00Z, or never
    #[arg(long, value_name = "WHEN")]
    expires: Option<String>,
    /// Admit capability chains that start at this DID; may be repeated
    #[arg(long = "root", value_name = "DID")]
    roots: Vec<String>,
}

impl Policy {
    /// A request that changes what the flags name and nothing else. The caller sets its realm.
    pub(super) fn into_changes(self, now: UnixTime) -> Result<UpdateRealmRequest> {
        let admission = self.admission.map(realm::Admission::from);
        let expires_at = match &self.expires {
            Some(when) => Some(parse_expiry(when, now)?),
            None => None,
        };

        Ok(UpdateRealmRequest {
            admission: admission.map(i32::from),
            expires_at,
            allow_by_default: self.default_acl.map(|acl| acl == DefaultAcl::Allow),
            add_root_dids: self.roots,
            ..Default::default()
        })
    }
}

/// Turns the value of `--expires` into a request's `expires_at`: Unix seconds, or [`NEVER`].
fn parse_expiry(when: &str, now: UnixTime) -> Result<u64> {
    if when.eq_ignore_ascii_case("never") {
        return Ok(NEVER);
    }
    if let Ok(lifetime) = humantime::parse_duration(when) {
        return Ok((now + lifetime).as_secs());
    }
    if let Ok(time) = humantime::parse_rfc3339_weak(when)
        && let Ok(since_epoch) = time.duration_since(UNIX_EPOCH)
    {
        // The epoch itself is in the past, and must not be taken for `NEVER`.
        return Ok(since_epoch.as_secs().max(1));
    }
    Err(Error::InvalidExpiry(when.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expiry_is_never_a_duration_or_a_time() {
        let parse = |when| parse_expiry(when, UnixTime::from_secs(1000)).ok();

        assert_eq!(parse("Never"), Some(NEVER));
        assert_eq!(parse("1m"), Some(1060));
        assert_eq!(parse("2040-01-01T00:00:00Z"), Some(2_208_988_800));
        assert_eq!(parse("1970-01-01T00:00:00Z"), Some(1));
        assert_eq!(parse("soon"), None);
    }
}
