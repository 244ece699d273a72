//! From settings to running services.

use std::net::SocketAddr;

use actrix_cache::Redis;
use actrix_host::{BindError, Clock, Lifecycle, bind, interface_addresses};
use actrix_operator::Operator;
use actrix_rpc::{Member, Party};
use anyhow::Result;
use tokio::net::TcpListener;

use crate::settings::{self, Settings};

/// A service whose ports are bound, and which has not started yet.
pub(crate) enum Bound {
    Ks(TcpListener),
    Ais(TcpListener),
    Signaling {
        public: TcpListener,
        grpc: TcpListener,
    },
    Turn {
        relay: actrix_turn::Listeners,
        grpc: TcpListener,
    },
    Console(TcpListener),
}

/// Binds one port, and writes the address that it got back into the setting.
pub(crate) type Binder<'a> =
    &'a dyn Fn(&'static str, &mut SocketAddr) -> Result<TcpListener, BindError>;

pub(crate) fn bind_exactly(
    setting: &'static str,
    address: &mut SocketAddr,
) -> Result<TcpListener, BindError> {
    let listener = bind(setting, *address)?;
    *address = listener.local_addr().unwrap_or(*address);
    Ok(listener)
}

impl Bound {
    pub(crate) fn new(
        party: Party,
        settings: &mut Settings,
        bind: Binder<'_>,
    ) -> Result<Self, BindError> {
        Ok(match party {
            Party::Ks => Self::Ks(bind("ks.listen", &mut settings.ks_listen)?),
            Party::Ais => Self::Ais(bind("ais.listen", &mut settings.ais_listen)?),
            Party::Signaling => Self::Signaling {
                public: bind_exactly("signaling.listen", &mut settings.signaling_listen)?,
                grpc: bind("signaling.grpc_listen", &mut settings.signaling_grpc_listen)?,
            },
            Party::Turn => {
                let cores = || std::thread::available_parallelism().map_or(1, usize::from);
                let workers = if settings.turn_workers == 0 {
                    cores()
                } else {
                    settings.turn_workers as usize
                };
                let relay = actrix_turn::Listeners::bind(
                    &settings.turn_listen,
                    &settings.turn_tls_listen,
                    workers,
                )?;
                let (plain, tls) = relay.addresses().split_at(settings.turn_listen.len());
                (settings.turn_listen, settings.turn_tls_listen) = (plain.to_vec(), tls.to_vec());
                Self::Turn {
                    relay,
                    grpc: bind("turn.grpc_listen", &mut settings.turn_grpc_listen)?,
                }
            }
            Party::Console | Party::Operator => {
                Self::Console(bind("console.listen", &mut settings.console_listen)?)
            }
        })
    }

    pub(crate) async fn start(self, member: Member, settings: &Settings) -> Result<()> {
        let cache = settings.cache()?.filter(|_| member.party != Party::Console);
        let redis = cache
            .as_ref()
            .map(|cache| Redis::connect(cache, member.party.name(), &member.lifecycle));
        if let Some(redis) = &redis {
            redis.settle().await;
        }
        match self {
            Self::Ks(grpc) => {
                let (key_ttl, tolerance) = (
                    settings.keys_ttl.as_secs(),
                    settings.keys_tolerance.as_secs(),
                );
                let config = actrix_ks::Config {
                    store: settings.store(true)?,
                    key_ttl,
                    tolerance,
                };
                actrix_ks::start(member, config, grpc, redis.as_ref().map(Redis::nonces)).await
            }
            Self::Ais(grpc) => actrix_ais::start(member, settings.for_ais()?, grpc, redis).await,
            Self::Signaling { public, grpc } => {
                actrix_signaling::start(member, settings.for_signaling()?, public, grpc, redis)
                    .await
            }
            Self::Turn { relay, grpc } => {
                actrix_turn::start(member, settings.for_turn(), relay, grpc, redis).await
            }
            Self::Console(listener) => actrix_console::start(
                &member,
                settings.operator(&member),
                listener,
                settings.console_tls_dir.clone(),
            ),
        }
    }
}

impl Settings {
    pub(crate) fn member(&self, party: Party) -> Result<Member, settings::Error> {
        let tls_dir = self.hops_tls_dir.as_ref().map(|dir| dir.join(party.name()));
        Ok(Member {
            party,
            secrets: self.secrets()?,
            tls_dir,
            clock: Clock::system(),
            lifecycle: Lifecycle::default(),
        })
    }

    pub(crate) fn operator(&self, member: &Member) -> Operator {
        let addresses = [
            (Party::Ks, &*self.ks_address, self.status_ks.as_deref()),
            (Party::Ais, &self.ais_address, self.status_ais.as_deref()),
            (
                Party::Signaling,
                &self.signaling_address,
                self.status_signaling.as_deref(),
            ),
            (Party::Turn, &self.turn_address, self.status_turn.as_deref()),
        ];
        Operator::new(member, &addresses)
    }

    /// The default of each kind of limit is no limit.
    fn limited<T: Default>(&self, limits: T) -> T {
        if self.limits_rate {
            limits
        } else {
            T::default()
        }
    }

    fn for_ais(&self) -> Result<actrix_ais::Config> {
        if self.credential_ttl.as_secs() < 2 * self.signaling_heartbeat.as_secs() {
            tracing::warn!(
                "credential.ttl is under two heartbeats, so actors may not be told to renew in time"
            );
        }
        Ok(actrix_ais::Config {
            store: self.store(false)?,
            ks_address: self.ks_address.clone(),
            credential_ttl: self.credential_ttl.as_secs(),
            renewal_ttl: self.credential_renewal_ttl.as_secs(),
            heartbeat: self.signaling_heartbeat.as_secs(),
            rotate_every: self.keys_rotate_every.as_secs(),
            realm_registrations: self.limited(self.limits_registrations_per_realm),
            first_realm: self.ais_first_realm,
        })
    }

    fn for_signaling(&self) -> Result<actrix_signaling::Config> {
        let bound = self.signaling_grpc_listen.ip();
        let own = || {
            if bound.is_unspecified() {
                interface_addresses()
                    .into_iter()
                    .find(|ip| ip.is_ipv4() || bound.is_ipv6())
            } else {
                None
            }
        };
        Ok(actrix_signaling::Config {
            ks_address: self.ks_address.clone(),
            ais_address: self.ais_address.clone(),
            advertised_ip: self.signaling_advertise.or_else(own).unwrap_or(bound),
            cache: self.cache()?,
            tls_dir: self.signaling_tls_dir.clone(),
            heartbeat: self.signaling_heartbeat.as_secs(),
            credential_ttl: self.credential_ttl.as_secs(),
            location: self.signaling_latitude.zip(self.signaling_longitude),
            trusted_proxies: self.signaling_trusted_proxies.clone(),
            drain_spread: self.shutdown_deadline.saturating_sub(self.shutdown_delay) / 2,
            limits: self.limited(actrix_signaling::Limits {
                connections: self.limits_connections,
                connections_per_address: self.limits_connections_per_address,
                unproven: self.limits_unproven,
                unproven_per_address: self.limits_unproven_per_address,
                uploads: self.limits_uploads,
                requests_per_address: self.limits_requests_per_address,
                messages_per_actor: self.limits_messages_per_actor,
                messages_per_realm: self.limits_messages_per_realm,
            }),
        })
    }

    fn for_turn(&self) -> actrix_turn::Config {
        actrix_turn::Config {
            ks_address: self.ks_address.clone(),
            ais_address: self.ais_address.clone(),
            advertised: self.turn_advertise.clone(),
            ports: self.turn_ports.clone(),
            tls_dir: self.turn_tls_dir.clone(),
            stun_realm: self.turn_realm.clone(),
            allowed_peers: self.turn_allowed_peers.clone(),
            denied_peers: self.turn_denied_peers.clone(),
            batch_window: self.turn_batch_window,
            limits: self.limited(actrix_turn::Limits {
                allocations_per_actor: self.limits_allocations_per_actor,
                allocations_per_realm: self.limits_allocations_per_realm,
                bytes_per_second: self.limits_allocation_bandwidth,
                replies_per_address: self.limits_stun_replies_per_address,
                token_openings_per_address: self.limits_token_openings_per_address,
                streams_per_address: self.limits_connections_per_address,
            }),
        }
    }
}
