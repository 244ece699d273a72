//! Binding, Allocate, Refresh, CreatePermission and ChannelBind.

use std::{
    net::{IpAddr, SocketAddr},
    ops::RangeInclusive,
    sync::atomic::Ordering::Relaxed,
    time::Duration,
};

use actrix_host::{Limiter, Rate, address_key};
use actrix_identity::{Claims, Refusal};
use stun::{attributes::*, message::*, xoraddr::XorMappedAddress};
use turn::proto::{PROTO_UDP, lifetime::Lifetime, relayaddr::RelayedAddress};

use super::{
    Client, Commons, Family, Machine, Network, Now, Opening,
    allocation::{Allocation, Peers},
    auth::{Halt, Holder, Incoming},
    filter::{Reach, embedded},
    ports::{Reservation, Wish},
    request::*,
};
use crate::metrics::{ALLOCATIONS, REQUESTS};

/// RFC 8656, section 7.2.
const LIFETIME_SECONDS: RangeInclusive<u64> = 600..=3600;
/// RFC 8656 ends the range at 0x4FFF, but clients written for RFC 5766 use all of it.
const CHANNEL_NUMBERS: RangeInclusive<u16> = 0x4000..=0x7fff;
const ATTR_ADDITIONAL_ADDRESS_FAMILY: AttrType = AttrType(0x8000);
const ATTR_ADDRESS_ERROR_CODE: AttrType = AttrType(0x8001);
/// "IPv6: 440", for a client that asked for a second relayed address.
const NO_SECOND_ADDRESS: [u8; 4] = [0x02, 0, 4, 40];

const METHODS: [(Method, &str); 5] = [
    (METHOD_BINDING, "binding"),
    (METHOD_ALLOCATE, "allocate"),
    (METHOD_REFRESH, "refresh"),
    (METHOD_CREATE_PERMISSION, "create_permission"),
    (METHOD_CHANNEL_BIND, "channel_bind"),
];

fn mapped(client: &Client) -> XorMappedAddress {
    XorMappedAddress {
        ip: client.address.ip(),
        port: client.address.port(),
    }
}

fn asked_lifetime(request: &Request) -> Result<Option<u64>, Failure> {
    Ok(request
        .fixed(ATTR_LIFETIME)?
        .map(|seconds| u32::from_be_bytes(seconds).into()))
}

fn granted_lifetime(asked: Option<u64>) -> u64 {
    asked
        .unwrap_or(0)
        .clamp(*LIFETIME_SECONDS.start(), *LIFETIME_SECONDS.end())
}

fn asked_family(request: &Request) -> Result<Option<Family>, Failure> {
    match request.fixed::<4>(ATTR_REQUESTED_ADDRESS_FAMILY)? {
        None => Ok(None),
        Some([1, ..]) => Ok(Some(Family::V4)),
        Some([2, ..]) => Ok(Some(Family::V6)),
        Some(_) => Err(FAMILY_UNSUPPORTED),
    }
}

fn allocated(request: &Request, allocation: &Allocation) -> Response {
    let mut response = request
        .success()
        .with(RelayedAddress {
            ip: allocation.relayed.ip(),
            port: allocation.relayed.port(),
        })
        .with(Lifetime(Duration::from_secs(allocation.first_lifetime)))
        .with(mapped(&allocation.client));
    if let Some(token) = &allocation.reservation {
        response = response.with_raw(ATTR_RESERVATION_TOKEN, token);
    }
    match request.get(ATTR_ADDITIONAL_ADDRESS_FAMILY) {
        Some(_) => response.with_raw(ATTR_ADDRESS_ERROR_CODE, &NO_SECOND_ADDRESS),
        None => response,
    }
}

impl Commons {
    fn judge_peers(
        &self,
        request: &Request,
        relayed: SocketAddr,
    ) -> Result<Vec<(SocketAddr, Reach)>, Failure> {
        let for_channel = request.method() == METHOD_CHANNEL_BIND;
        let judge = |peer: SocketAddr| match (self.filter.judge(peer, for_channel), peer.ip()) {
            // Another spelling of a refused address gets the same answer as the plain one.
            (None, IpAddr::V6(ip)) if embedded(ip).is_some() => Err(FORBIDDEN_PEER),
            _ if peer.is_ipv4() != relayed.is_ipv4() => Err(FAMILY_MISMATCH),
            (reach, _) => Ok((peer, reach.ok_or(FORBIDDEN_PEER)?)),
        };
        request.peers()?.into_iter().map(judge).collect()
    }
}

impl Machine {
    /// Goes on with a request whose token has been opened, or has turned out not to open.
    pub(crate) fn handle_opened(
        &mut self,
        opening: &Opening,
        opened: Result<Claims, Refusal>,
        now: Now,
        network: &mut impl Network,
    ) {
        self.handle_request(
            &opening.client,
            &opening.request,
            Some(opened),
            now,
            network,
        );
    }

    pub(super) fn handle_request(
        &mut self,
        client: &Client,
        bytes: &[u8],
        opened: Option<Result<Claims, Refusal>>,
        now: Now,
        network: &mut impl Network,
    ) {
        let Some(request) = Request::decode(bytes) else {
            return;
        };
        let method = METHODS
            .into_iter()
            .find(|(method, _)| *method == request.method());
        let (mut incoming, mut key) = (
            Incoming {
                request,
                bytes,
                client,
                opened,
                now,
            },
            None,
        );
        let outcome = match method {
            None => Err(BAD_REQUEST),
            Some((METHOD_BINDING, _)) if incoming.request.unknown_attributes().is_empty() => {
                Ok(incoming.request.success().with(mapped(client)))
            }
            Some((METHOD_BINDING, _)) => Err(UNKNOWN_ATTRIBUTE),
            Some(_) => match self.commons.auth.authenticate(
                &mut incoming,
                self.allocation(client, now).map(|held| &held.holder),
                network,
            ) {
                Ok(holder) => {
                    key = Some(holder.integrity_key);
                    self.serve(&incoming, holder, network)
                }
                Err(Halt::Refused(failure)) => Err(failure),
                Err(Halt::Opening) => return,
            },
        };
        // Over UDP the answers could flood a forged address, and on a stream that is not read they would pile up.
        let answered = key.is_some()
            || self
                .commons
                .replies
                .allows(address_key(client.address.ip()));
        let outcome_name = if answered {
            outcome
                .as_ref()
                .map_or_else(|failure| failure.reason, |_| "Success")
        } else {
            "Unanswered"
        };
        REQUESTS
            .get_or_create(&[
                ("method", method.map_or("other", |(_, name)| name)),
                ("outcome", outcome_name),
            ])
            .inc();
        if answered {
            let response = match outcome {
                Ok(response) => response,
                Err(
                    failure @ Failure {
                        code: 401 | 438, ..
                    },
                ) => {
                    key = None;
                    self.commons
                        .auth
                        .challenge(incoming.request.error(failure), client, now)
                }
                Err(failure) => incoming.request.error(failure),
            };
            network.send_to_client(
                client,
                [&response.finish(key.as_ref().map(|key| &key[..])), &[], &[]],
            );
        }
    }

    fn serve(
        &mut self,
        incoming: &Incoming<'_>,
        holder: Holder,
        network: &mut impl Network,
    ) -> Result<Response, Failure> {
        let Incoming {
            request,
            client,
            now,
            ..
        } = incoming;
        if !request.unknown_attributes().is_empty() {
            return Err(UNKNOWN_ATTRIBUTE);
        }
        let held = self
            .ports
            .get(client)
            .and_then(|port| self.allocations.get_mut(port))
            .filter(|held| held.is_live(*now));
        let allocation = match (request.method(), held) {
            (METHOD_ALLOCATE, None) => return self.allocate(incoming, holder, network),
            (METHOD_ALLOCATE, Some(held))
                if held.transaction == request.transaction()
                    && held.holder.username == holder.username =>
            {
                return Ok(allocated(request, held));
            }
            (METHOD_ALLOCATE, Some(_)) | (_, None) => return Err(ALLOCATION_MISMATCH),
            (_, Some(held)) if held.holder.username != holder.username => {
                return Err(WRONG_CREDENTIALS);
            }
            (_, Some(held)) => held,
        };
        match request.method() {
            METHOD_CREATE_PERMISSION => allocation.peers.permit(
                &self.commons.judge_peers(request, allocation.relayed)?,
                *now,
            )?,
            METHOD_CHANNEL_BIND => {
                let number = request
                    .fixed(ATTR_CHANNEL_NUMBER)?
                    .map(|[high, low, _, _]| u16::from_be_bytes([high, low]));
                let number = number
                    .filter(|number| CHANNEL_NUMBERS.contains(number))
                    .ok_or(BAD_REQUEST)?;
                allocation.peers.bind(
                    number,
                    self.commons.judge_peers(request, allocation.relayed)?[0],
                    *now,
                )?;
            }
            _ => {
                if asked_family(request)?
                    .is_some_and(|family| family != Family::of(allocation.relayed.ip()))
                {
                    return Err(FAMILY_MISMATCH);
                }
                let lifetime = asked_lifetime(request).map(|asked| {
                    if asked == Some(0) {
                        0
                    } else {
                        granted_lifetime(asked)
                    }
                })?;
                allocation.until = now.seconds + lifetime;
                if lifetime == 0 {
                    self.release(client, network);
                }
                return Ok(request
                    .success()
                    .with(Lifetime(Duration::from_secs(lifetime))));
            }
        }
        Ok(request.success())
    }

    fn allocate(
        &mut self,
        incoming: &Incoming<'_>,
        holder: Holder,
        network: &mut impl Network,
    ) -> Result<Response, Failure> {
        let Incoming {
            request,
            client,
            now,
            ..
        } = incoming;
        holder.check(&network.trust(), now.unix)?;
        if request
            .fixed::<4>(ATTR_REQUESTED_TRANSPORT)?
            .ok_or(BAD_REQUEST)?[0]
            != PROTO_UDP.0
        {
            return Err(TRANSPORT_UNSUPPORTED);
        }
        let lifetime = granted_lifetime(asked_lifetime(request)?);
        // One that has expired, and has not been swept yet.
        self.release(client, network);
        let commons = &self.commons;
        let quotas = commons
            .actor_quota
            .take(holder.actor.serial)
            .zip(commons.realm_quota.take(holder.actor.realm))
            .ok_or(QUOTA_REACHED)?;
        let (relayed, reservation) = self.open_port(request, *now, network)?;
        let per_second = commons.limits.bytes_per_second;
        let allocation = Allocation {
            client: **client,
            transaction: request.transaction(),
            first_lifetime: lifetime,
            until: now.seconds + lifetime,
            peers: Peers::default(),
            bandwidth: Limiter::new(
                Rate {
                    per_second,
                    burst: per_second.max(u16::MAX.into()),
                },
                &commons.clock,
            ),
            _quotas: quotas,
            relayed,
            holder,
            reservation,
        };
        let response = allocated(request, &allocation);
        commons
            .ports
            .assign(relayed.port(), self.worker, Family::of(relayed.ip()));
        self.ports.insert(**client, relayed.port());
        self.allocations
            .insert(relayed.port(), Box::new(allocation));
        ALLOCATIONS.inc();
        Ok(response)
    }

    fn open_port(
        &self,
        request: &Request,
        now: Now,
        network: &mut impl Network,
    ) -> Result<(SocketAddr, Option<Reservation>), Failure> {
        let Commons {
            ports,
            relays,
            draining,
            ..
        } = &*self.commons;
        let (family, token) = (
            asked_family(request)?,
            request.fixed::<8>(ATTR_RESERVATION_TOKEN)?,
        );
        let wish = request.get(ATTR_EVEN_PORT).map_or(Ok(Wish::Any), |flags| {
            flags
                .first()
                .map(|flags| Wish::Even {
                    reserve_next: flags & 0x80 != 0,
                })
                .ok_or(BAD_REQUEST)
        })?;
        // The combinations that RFC 8656, section 7.2, rules out.
        let additional = request.fixed::<4>(ATTR_ADDITIONAL_ADDRESS_FAMILY)?;
        let bad_additional = additional.is_some_and(|[second, ..]| {
            second != 2 || family.is_some() || wish == Wish::Even { reserve_next: true }
        });
        if bad_additional
            || (token.is_some() && (wish != Wish::Any || family.is_some() || additional.is_some()))
        {
            return Err(BAD_REQUEST);
        }
        if draining.load(Relaxed) {
            return Err(NO_CAPACITY);
        }
        let reserved = token
            .map(|token| ports.redeem(&token, now).ok_or(NO_CAPACITY))
            .transpose()?;
        let family = reserved
            .map(|(_, family)| family)
            .or(family)
            .unwrap_or(Family::V4);
        let relay = relays[family as usize].ok_or(FAMILY_UNSUPPORTED)?;
        let (port, reservation) = match reserved {
            Some((port, _)) if network.open_port(SocketAddr::new(relay.bound, port)) => {
                (port, None)
            }
            Some((port, _)) => {
                ports.give_back(port, None);
                return Err(NO_CAPACITY);
            }
            None => ports
                .take(wish, relay.bound, now, network)
                .ok_or(NO_CAPACITY)?,
        };
        Ok((SocketAddr::new(relay.advertised, port), reservation))
    }
}
