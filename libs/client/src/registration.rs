//! What an actor asks to be, and that request in the messages of both generations.

use actrix_identity::{ActorType, Generation, RealmId, Rule};
use actrix_proto::{
    actr::{self, ServiceSpec, acl_rule::SourceRealm},
    sealed,
};

use crate::Error;

/// What an actor asks to be.
///
/// The type decides the generation of the protocol: `acme:echo:1.0.0` is signed (actr 0.4 and
/// 0.5), and `acme+echo` is sealed (actr 0.1).
#[derive(Clone)]
#[non_exhaustive]
pub struct Registration {
    /// The realm to join.
    pub realm: RealmId,
    /// The type by which others find the actor.
    pub actor_type: ActorType,
    /// The realm's secret, a ticket or a proof. It is empty for an open realm.
    pub secret: String,
    /// Who may start talking to the actor. `None` leaves that to the realm's default.
    pub acl: Option<Vec<Rule>>,
    /// The description of the service that the actor offers, which others can fetch.
    pub spec: Option<ServiceSpec>,
    /// A WebSocket URL at which others can reach a signed actor directly.
    pub ws_address: Option<String>,
    /// Names and values to add to the signaling URL, such as `latitude` and `longitude`.
    pub parameters: Vec<(String, String)>,
}

impl Registration {
    /// A registration with the realm's default ACL, and no spec, address or parameters.
    ///
    /// # Errors
    ///
    /// [`Error::Unusable`] if `actor_type` is not a valid type.
    pub fn new(realm: u32, actor_type: &str, secret: &str) -> Result<Self, Error> {
        Ok(Self {
            realm: RealmId(realm),
            actor_type: actor_type.parse()?,
            secret: secret.to_owned(),
            acl: None,
            spec: None,
            ws_address: None,
            parameters: Vec::new(),
        })
    }

    /// Lets actors of the type `caller`, in the same realm, start talking to this one.
    ///
    /// # Errors
    ///
    /// [`Error::Unusable`] if `caller` is not a valid type.
    pub fn allow(mut self, caller: &str) -> Result<Self, Error> {
        let rule = Rule {
            allow: true,
            realm: Some(self.realm),
            actor_type: Some(caller.parse()?),
        };
        self.acl.get_or_insert_default().push(rule);
        Ok(self)
    }

    /// The request of the signed generation, in the `LINKED` mode, which names no package.
    #[doc(hidden)]
    pub fn to_signed(&self) -> actr::RegisterRequest {
        let acl = self.acl.as_ref().map(|rules| actr::Acl {
            rules: rules.iter().map(signed_rule).collect(),
        });

        actr::RegisterRequest {
            actr_type: (&self.actor_type).into(),
            realm: wire_realm(self.realm),
            service_spec: self.spec.clone(),
            acl,
            ws_address: self.ws_address.clone(),
            auth_mode: Some(actr::RegisterAuthMode::Linked.into()),
            ..Default::default()
        }
    }

    /// The request of the sealed generation.
    #[doc(hidden)]
    pub fn to_sealed(&self) -> sealed::RegisterRequest {
        let acl = self.acl.as_ref().map(|rules| sealed::Acl {
            rules: rules.iter().map(sealed_rule).collect(),
        });

        sealed::RegisterRequest {
            actr_type: (&self.actor_type).into(),
            realm: wire_realm(self.realm),
            service_spec: self.spec.clone().map(sealed_spec),
            acl,
        }
    }

    /// What this actor adds to the signaling URL, apart from its credential.
    pub(crate) fn url_parameters(&self) -> Vec<(String, String)> {
        let mut parameters = self.parameters.clone();

        // The sealed generation has no other place for the secret, and shows it at every connect.
        if self.actor_type.generation() == Generation::Sealed && !self.secret.is_empty() {
            parameters.push(("realm_secret".to_owned(), self.secret.clone()));
        }
        parameters
    }
}

/// A realm as both generations write it.
fn wire_realm(realm: RealmId) -> actr::Realm {
    actr::Realm { realm_id: realm.0 }
}

/// An ACL rule as the signed generation writes it.
fn signed_rule(rule: &Rule) -> actr::AclRule {
    let source_realm = match rule.realm {
        Some(realm) => SourceRealm::RealmId(realm.0),
        None => SourceRealm::AnyRealm(true),
    };
    let from_type = match &rule.actor_type {
        Some(actor_type) => actor_type.into(),
        None => actr::ActrType::default(),
    };

    actr::AclRule {
        permission: rule.allow.into(),
        from_type,
        source_realm: Some(source_realm),
    }
}

/// An ACL rule as the sealed generation writes it.
fn sealed_rule(rule: &Rule) -> sealed::AclRule {
    let principal = sealed::acl_rule::Principal {
        realm: rule.realm.map(wire_realm),
        actr_type: rule.actor_type.as_ref().map(Into::into),
    };

    sealed::AclRule {
        principals: vec![principal],
        permission: rule.allow.into(),
    }
}

/// A spec as the sealed generation writes it, which is without a name.
fn sealed_spec(spec: ServiceSpec) -> sealed::ServiceSpec {
    sealed::ServiceSpec {
        description: spec.description,
        fingerprint: spec.fingerprint,
        protobufs: spec.protobufs,
        published_at: spec.published_at,
        tags: spec.tags,
    }
}
