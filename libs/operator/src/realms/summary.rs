//! A realm as the `realm` commands show it.

use actrix_proto::mesh::{Realm, RealmWithSecret, realm};
use actrix_time::UnixTime;
use serde::Serialize;

use super::policy::{Admission, DefaultAcl};

/// One realm and its policy.
#[derive(Serialize)]
pub struct RealmSummary {
    pub realm_id: u32,
    pub name: String,
    pub status: RealmStatus,
    pub admission: Admission,
    pub default_acl: DefaultAcl,
    /// The last second at which the realm is valid, or `None` if it has no end.
    pub expires_at: Option<UnixTime>,
    /// The DIDs whose capability chains admit actors.
    pub roots: Vec<String>,
    /// The secret is present only when it has just been set, because ais stores only its hash.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub realm_secret: Option<String>,
    /// Something that the operator must still do by hand.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<&'static str>,
}

/// Whether a realm's actors are served.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RealmStatus {
    Normal,
    /// Its actors are refused until it is resumed.
    Suspended,
    /// It has ended for good, and its id stays taken.
    Terminated,
}

impl From<Realm> for RealmSummary {
    fn from(realm: Realm) -> Self {
        let status = match realm.status() {
            realm::Status::Normal => RealmStatus::Normal,
            realm::Status::Suspended => RealmStatus::Suspended,
            realm::Status::Terminated => RealmStatus::Terminated,
        };
        let admission = Admission::from(realm.admission());
        let default_acl = if realm.allow_by_default {
            DefaultAcl::Allow
        } else {
            DefaultAcl::Deny
        };

        Self {
            realm_id: realm.realm_id,
            name: realm.name,
            status,
            admission,
            default_acl,
            expires_at: UnixTime::unless_zero(realm.expires_at),
            roots: realm.root_dids,
            realm_secret: None,
            note: None,
        }
    }
}

impl From<RealmWithSecret> for RealmSummary {
    fn from(reply: RealmWithSecret) -> Self {
        let mut summary = Self::from(reply.realm.unwrap_or_default());
        summary.realm_secret = Some(reply.secret);
        summary
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_json_of_a_realm_has_the_secret_only_when_it_was_just_set() {
        let without_secret = RealmSummary::from(Realm::default());
        let with_secret = RealmSummary::from(RealmWithSecret {
            realm: None,
            secret: "hunter2".into(),
        });

        let members = concat!(
            r#""realm_id":0,"name":"","status":"normal","admission":"secret","#,
            r#""default_acl":"deny","expires_at":null,"roots":[]"#,
        );
        assert_eq!(
            serde_json::to_string(&without_secret).unwrap(),
            format!("{{{members}}}")
        );
        assert_eq!(
            serde_json::to_string(&with_secret).unwrap(),
            format!(r#"{{{members},"realm_secret":"hunter2"}}"#)
        );
    }
}
