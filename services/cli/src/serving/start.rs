//! Starting one service on the ports that were bound for it.

use actrix_cache::Redis;
use actrix_rpc::{Member, Party};
use anyhow::Result;

use super::{ports::Bound, service_config};
use crate::{member::operator, settings::Settings};

/// Starts the service, which then runs until its member's life cycle ends. It may not be ready
/// yet when this returns.
pub(super) async fn start_service(bound: Bound, member: Member, settings: &Settings) -> Result<()> {
    let redis = connect_to_redis(&member, settings).await?;

    match bound {
        Bound::Ks { grpc } => {
            let config = service_config::ks(settings)?;
            let nonces = redis.as_ref().map(Redis::nonces);
            actrix_ks::start(member, config, grpc, nonces).await
        }
        Bound::Ais { grpc } => {
            let config = service_config::ais(settings)?;
            actrix_ais::start(member, config, grpc, redis).await
        }
        Bound::Signaling { public, grpc } => {
            let config = service_config::signaling(settings)?;
            actrix_signaling::start(member, config, public, grpc, redis).await
        }
        Bound::Turn { public, grpc } => {
            let config = service_config::turn(settings);
            actrix_turn::start(member, config, public, grpc, redis).await
        }
        Bound::Console { http } => {
            // The other services publish their health when they begin to serve gRPC.
            member.publish_health();
            let operator = operator(settings, &member);
            actrix_console::start(&member, operator, http, service_config::console(settings))
        }
    }
}

/// The service's connection to Redis, if `cache.url` is set. The console needs none.
async fn connect_to_redis(member: &Member, settings: &Settings) -> Result<Option<Redis>> {
    let Some(location) = settings.cache()? else {
        return Ok(None);
    };
    if member.party == Party::Console {
        return Ok(None);
    }

    let redis = Redis::connect(&location, member.party.name(), &member.lifecycle);
    redis.wait_for_connection().await;
    Ok(Some(redis))
}
