//! Each service's own configuration, made from the settings.

use std::net::IpAddr;

use actrix_host::interface_addresses;

use crate::settings::{Error, Settings};

pub(super) fn ks(settings: &Settings) -> Result<actrix_ks::Config, Error> {
    Ok(actrix_ks::Config {
        store: settings.ks_store()?,
        key_ttl: settings.keys_ttl.unless_never(),
        tolerance: settings.keys_tolerance.duration(),
    })
}

/// This also logs a warning if credentials are too short-lived for the heartbeat.
pub(super) fn ais(settings: &Settings) -> Result<actrix_ais::Config, Error> {
    let credential_ttl = settings.credential_ttl.duration();
    let heartbeat = settings.signaling_heartbeat.duration();
    if credential_ttl < 2 * heartbeat {
        tracing::warn!(
            "credential.ttl is under two heartbeats, so actors may not be told to renew in time"
        );
    }

    Ok(actrix_ais::Config {
        store: settings.ais_store()?,
        ks_address: settings.ks_address.clone(),
        credential_ttl,
        renewal_ttl: settings.credential_renewal_ttl.duration(),
        reissue_window: settings.credential_reissue_window.duration(),
        heartbeat,
        rotate_every: settings.keys_rotate_every.unless_never(),
        realm_registrations: unless_lifted(settings, settings.limits_registrations_per_realm),
        first_realm: settings.ais_first_realm,
    })
}

pub(super) fn signaling(settings: &Settings) -> Result<actrix_signaling::Config, Error> {
    let limits = actrix_signaling::Limits {
        connections: settings.limits_connections,
        connections_per_address: settings.limits_connections_per_address,
        unauthenticated: settings.limits_unauthenticated,
        unauthenticated_per_address: settings.limits_unauthenticated_per_address,
        uploads: settings.limits_uploads,
        requests_per_address: settings.limits_requests_per_address,
        messages_per_actor: settings.limits_messages_per_actor,
        messages_per_realm: settings.limits_messages_per_realm,
    };
    let drain_time = settings
        .shutdown_deadline
        .saturating_sub(settings.shutdown_delay);

    Ok(actrix_signaling::Config {
        ks_address: settings.ks_address.clone(),
        ais_address: settings.ais_address.clone(),
        advertised_ip: signaling_advertised_ip(settings),
        cache: settings.cache()?,
        tls_dir: settings.signaling_tls_dir.clone(),
        heartbeat: settings.signaling_heartbeat.duration(),
        credential_ttl: settings.credential_ttl.duration(),
        location: signaling_location(settings),
        trusted_proxies: settings.signaling_trusted_proxies.blocks.clone(),
        idle_timeout: settings.signaling_idle_timeout,
        // Actors are moved to other replicas during the first half of the drain.
        drain_spread: drain_time / 2,
        limits: unless_lifted(settings, limits),
    })
}

/// The address at which other signaling replicas reach this one's gRPC port.
fn signaling_advertised_ip(settings: &Settings) -> IpAddr {
    if let Some(chosen) = settings.signaling_advertise {
        return chosen;
    }
    let listening = settings.signaling_grpc_listen.ip();
    if !listening.is_unspecified() {
        return listening;
    }

    // The port listens on every address. On `[::]`, it accepts both families.
    let is_accepted = |address: &IpAddr| address.is_ipv4() || listening.is_ipv6();
    let first_own = interface_addresses().into_iter().find(is_accepted);
    first_own.unwrap_or(listening)
}

fn signaling_location(settings: &Settings) -> Option<actrix_signaling::Location> {
    Some(actrix_signaling::Location {
        latitude: settings.signaling_latitude?,
        longitude: settings.signaling_longitude?,
    })
}

pub(super) fn turn(settings: &Settings) -> actrix_turn::Config {
    let limits = actrix_turn::Limits {
        allocations_per_actor: settings.limits_allocations_per_actor,
        allocations_per_realm: settings.limits_allocations_per_realm,
        bytes_per_second: settings.limits_allocation_bandwidth.bytes_per_second,
        replies_per_address: settings.limits_stun_replies_per_address,
        token_openings_per_address: settings.limits_token_openings_per_address,
        streams_per_address: settings.limits_connections_per_address,
    };

    actrix_turn::Config {
        ks_address: settings.ks_address.clone(),
        ais_address: settings.ais_address.clone(),
        advertised: settings.turn_advertise.clone(),
        ports: settings.turn_ports.clone(),
        tls_dir: settings.turn_tls_dir.clone(),
        stun_realm: settings.turn_realm.clone(),
        allowed_peers: settings.turn_allowed_peers.blocks.clone(),
        denied_peers: settings.turn_denied_peers.blocks.clone(),
        trusted_proxies: settings.turn_trusted_proxies.blocks.clone(),
        batch_window: settings.turn_batch_window,
        limits: unless_lifted(settings, limits),
    }
}

pub(super) fn console(settings: &Settings) -> actrix_console::Config {
    actrix_console::Config {
        tls_dir: settings.console_tls_dir.clone(),
        signaling_url: settings.public_signaling_url.clone(),
        idle_timeout: settings.console_idle_timeout,
    }
}

/// Gives `limits`, unless `limits.rate=off` lifts them. Every type of limit defaults to no limit.
fn unless_lifted<T: Default>(settings: &Settings, limits: T) -> T {
    if settings.limits_rate {
        limits
    } else {
        T::default()
    }
}
