//! What an actor asks about itself.

use std::sync::Arc;

use actrix_identity::{ActorId, ActorType, Generation, KeyId, KeyState, Refusal};
use actrix_proto::{
    actr::{self, CredentialWarning, Ping, Pong},
    frame::{self, OfId, Request, reply, request::Payload},
    mesh::Load,
    signaling::GetSigningKeyResponse,
};

use super::{Session, identity::Live};
use crate::{
    directory::Entry,
    limits::{MAX_MEMBERSHIPS, MAX_STICKY_CLIENTS},
    metrics::Kind,
    relay::names,
};

const MAX_WARNING_LEAD: u64 = 300;

/// A reply whose oneof holds an empty success.
macro_rules! success {
    ($response:ident, $module:ident) => {
        actr::$response {
            result: Some(actr::$module::Result::Success(Default::default())),
        }
    };
}

pub(super) fn parse_type(wire: &frame::Type) -> Result<ActorType, Refusal> {
    ActorType::try_from(wire).map_err(|error| Refusal::invalid("target_type", error))
}

impl Session {
    pub(super) async fn request(
        &mut self,
        request: Request,
        kind: Kind,
        now: u64,
    ) -> Result<Option<reply::Payload>, Refusal> {
        let (me, live) = self.authenticate(&request.credential, now).await?;
        self.charge_realm(kind)?;
        self.tap(|| ("in", kind.name(), String::new()));
        // After a rebind, the signed SDK still names its old id in these two.
        let goes_by_connection = me.id.generation() == Generation::Signed
            && matches!(kind, Kind::Unregister | Kind::SigningKey);
        let is_me = |OfId { id }: &OfId| ActorId::try_from(id).is_ok_and(|id| id == me.id);
        if !goes_by_connection && !names(&request.source, &me) {
            return Err(Refusal::unauthenticated(
                "source: it is not the credential's actor",
            ));
        }
        Ok(Some(
            match request
                .payload
                .ok_or_else(|| Refusal::invalid("payload", "it is missing or unknown"))?
            {
                Payload::Ping(ping) => reply::Payload::Pong(self.ping(&me, ping, live, now)),
                Payload::Route(route) => self.route(&me, &route, now).await?,
                Payload::Renew(of) | Payload::Unregister(of)
                    if !goes_by_connection && !is_me(&of) =>
                {
                    return Err(Refusal::forbidden(
                        "actr_id: it is not this connection's actor",
                    ));
                }
                Payload::Renew(_) => Box::pin(self.renew(request.credential)).await?,
                Payload::Unregister(_) => {
                    self.unregistered = true;
                    self.hub.unlist(&me, "unregistered");
                    reply::Payload::Unregister(success!(UnregisterResponse, unregister_response))
                }
                Payload::Discover(discover) => Box::pin(self.discover(&me, &discover, now)).await,
                Payload::GetSpec(wanted) => Box::pin(self.spec(&me, &wanted.name, now)).await?,
                Payload::GetSigningKey(wanted) => {
                    let key = Box::pin(self.hub.keys.get(KeyId(wanted.key_id))).await?;
                    let key = key.ok_or_else(|| {
                        Refusal::not_found(format!(
                            "key {} is unknown, revoked or expired",
                            wanted.key_id
                        ))
                    })?;
                    reply::Payload::GetSigningKey(GetSigningKeyResponse {
                        key_id: wanted.key_id,
                        pubkey: key.claims_public_key().into(),
                    })
                }
                Payload::Subscribe(to) => {
                    self.subscribe(&me, parse_type(&to.r#type)?)?;
                    reply::Payload::Subscribe(success!(
                        SubscribeActrUpResponse,
                        subscribe_actr_up_response
                    ))
                }
                Payload::Unsubscribe(from) => {
                    let actor_type = parse_type(&from.r#type)?;
                    self.hub.subscribers.leave(&actor_type, &self.link);
                    self.subscriptions
                        .retain(|subscribed| *subscribed != actor_type);
                    reply::Payload::Unsubscribe(success!(
                        UnsubscribeActrUpResponse,
                        unsubscribe_actr_up_response
                    ))
                }
                Payload::Mail(mail) => Box::pin(self.mail(&me, mail, now)).await?,
                Payload::Membership(membership) => self.membership(&me, membership)?,
                Payload::Error(_) => return Ok(None),
            },
        ))
    }

    fn ping(&self, me: &Entry, ping: Ping, live: Live, now: u64) -> Pong {
        let sticky = ping
            .sticky_client_ids
            .iter()
            .take(MAX_STICKY_CLIENTS)
            .filter_map(|id| Some(id.parse::<ActorId>().ok()?.serial));
        let load = Load {
            availability: Some(
                actr::ServiceAvailabilityState::try_from(ping.availability)
                    .map_or(3, |known| known as u32),
            ),
            power_reserve: ping.power_reserve,
            mailbox_backlog: ping.mailbox_backlog,
            sticky: sticky.collect(),
        };
        if let Some(cluster) = Some(me.report(load))
            .filter(|news| *news)
            .and(self.hub.cluster.as_ref())
        {
            cluster.reported(me.id.serial);
        }
        let config = &self.hub.config;
        let message = warning(
            live,
            config.credential_ttl,
            self.hub.heartbeat(me.id.generation()),
            now,
        );
        Pong {
            seq: now,
            suggest_interval_secs: Some(config.heartbeat as u32),
            credential_warning: message.map(|message| CredentialWarning {
                r#type: 0,
                message: message.into(),
            }),
        }
    }

    fn subscribe(&mut self, me: &Arc<Entry>, actor_type: ActorType) -> Result<(), Refusal> {
        if !self.subscriptions.contains(&actor_type) {
            if self.subscriptions.len() >= MAX_MEMBERSHIPS {
                return Err(Refusal::too_many(format!(
                    "a connection may have {MAX_MEMBERSHIPS} subscriptions"
                )));
            }
            self.hub
                .subscribers
                .join(actor_type.clone(), &self.link, me);
            self.subscriptions.push(actor_type);
        }
        Ok(())
    }
}

/// The SDKs renew only when told to, so they are told while at least two heartbeats remain.
fn warning(live: Live, credential_ttl: u64, heartbeat: u64, now: u64) -> Option<&'static str> {
    if live.key_state == KeyState::Tolerance {
        return Some("the credential's key has been replaced; renew now");
    }
    let lead = MAX_WARNING_LEAD.min(credential_ttl / 3).max(2 * heartbeat);
    (live.valid_until <= now + lead).then_some("the credential is about to expire; renew now")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_warning_starts_five_minutes_a_third_of_the_life_or_two_heartbeats_ahead() {
        let lead = |key_state, ttl, heartbeat| {
            (0..=ttl).rev().find(|left| {
                warning(
                    Live {
                        key_state,
                        valid_until: 5000 + left,
                    },
                    ttl,
                    heartbeat,
                    5000,
                )
                .is_some()
            })
        };
        assert_eq!(lead(KeyState::Active, 3600, 30), Some(300));
        assert_eq!(lead(KeyState::Active, 300, 30), Some(100));
        assert_eq!(lead(KeyState::Active, 12, 3), Some(6));
        assert_eq!(lead(KeyState::Tolerance, 3600, 30), Some(3600));
    }
}
