//! Carries out the request of an actor that has been authenticated, by handing it to whatever
//! answers that kind of request.

use actrix_identity::{ActorId, Generation, KeyId, Refusal};
use actrix_proto::{
    actr::{
        SubscribeActrUpResponse, UnregisterResponse, UnsubscribeActrUpResponse,
        subscribe_actr_up_response, unregister_response, unsubscribe_actr_up_response,
    },
    frame::{Done, Request, reply, request::Payload},
    signaling::GetSigningKeyResponse,
};
use actrix_time::UnixTime;

use super::{
    authentication::{Authentication, Caller},
    context::SessionContext,
    heartbeat::answer_ping,
    lookups::{self, target_type},
    memberships::Memberships,
    registration,
};
use crate::directory::Entry;

/// Carries out a request, and returns the payload of its reply if it gets one.
///
/// Pings and routes are the frequent requests. Every other one that waits is boxed, so that it does
/// not enlarge the future that every message allocates.
pub(super) async fn serve(
    context: &SessionContext,
    authentication: &mut Authentication,
    memberships: &mut Memberships,
    caller: &Caller,
    request: Request,
    now: UnixTime,
) -> Result<Option<reply::Payload>, Refusal> {
    let parts = &context.parts;
    let actor = &caller.entry;

    check_ids(&request, actor)?;
    let Some(payload) = request.payload else {
        return Err(Refusal::invalid("payload", "it is missing or unknown"));
    };

    let reply = match payload {
        Payload::Ping(ping) => {
            let pong = answer_ping(&parts.presence, &parts.timing, caller, &ping, now);
            reply::Payload::Pong(pong)
        }
        Payload::Route(route) => lookups::route(context, actor, &route, now).await?,
        Payload::Discover(discovery) => {
            Box::pin(lookups::discover(&parts.presence, actor, &discovery, now)).await
        }
        Payload::GetSpec(wanted) => {
            Box::pin(lookups::spec(context, &actor.id, &wanted.name, now)).await?
        }
        Payload::GetSigningKey(wanted) => {
            let key_id = wanted.key_id;
            let pubkey = Box::pin(parts.verifier.public_key(KeyId(key_id))).await?;
            reply::Payload::GetSigningKey(GetSigningKeyResponse { key_id, pubkey })
        }
        Payload::Renew(_) => {
            let credential = request.credential;
            Box::pin(registration::renew(context, authentication, credential)).await?
        }
        Payload::Unregister(_) => {
            authentication.unregister(&parts.presence);
            unregistered()
        }
        Payload::Subscribe(to) => {
            memberships.subscribe(context, actor, target_type(&to.r#type)?)?;
            subscribed()
        }
        Payload::Unsubscribe(from) => {
            memberships.unsubscribe(context, &target_type(&from.r#type)?);
            unsubscribed()
        }
        Payload::Membership(change) => {
            memberships.change_topic(context, actor, change)?;
            reply::Payload::Done(Done {})
        }
        Payload::Mail(envelope) => {
            Box::pin(parts.capabilities.forward(&actor.id, envelope, now)).await?;
            reply::Payload::Done(Done {})
        }
        // The actor reports an error of its own, which needs no answer.
        Payload::Error(_) => return Ok(None),
    };
    Ok(Some(reply))
}

/// Checks that every id by which a request names its own sender is that of the connection's actor.
fn check_ids(request: &Request, actor: &Entry) -> Result<(), Refusal> {
    // After it has been given a new id, the signed SDK still names its old one in these two
    // requests. They apply to the connection's actor, whatever they name.
    let may_name_old_id = matches!(
        request.payload,
        Some(Payload::Unregister(_) | Payload::GetSigningKey(_))
    );
    if may_name_old_id && actor.id.generation() == Generation::Signed {
        return Ok(());
    }

    if !actor.has_id(&request.source) {
        return Err(Refusal::unauthenticated(
            "source: it is not the credential's actor",
        ));
    }

    if let Some(Payload::Renew(subject) | Payload::Unregister(subject)) = &request.payload
        && !ActorId::try_from(&subject.id).is_ok_and(|id| id == actor.id)
    {
        return Err(Refusal::forbidden(
            "actr_id: it is not this connection's actor",
        ));
    }
    Ok(())
}

/// The reply to a successful request to unregister.
fn unregistered() -> reply::Payload {
    let success = unregister_response::Result::Success(Default::default());
    reply::Payload::Unregister(UnregisterResponse {
        result: Some(success),
    })
}

/// The reply to a successful request to subscribe.
fn subscribed() -> reply::Payload {
    let success = subscribe_actr_up_response::Result::Success(Default::default());
    reply::Payload::Subscribe(SubscribeActrUpResponse {
        result: Some(success),
    })
}

/// The reply to a successful request to unsubscribe.
fn unsubscribed() -> reply::Payload {
    let success = unsubscribe_actr_up_response::Result::Success(Default::default());
    reply::Payload::Unsubscribe(UnsubscribeActrUpResponse {
        result: Some(success),
    })
}
