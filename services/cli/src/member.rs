//! This process as a party to the mesh's internal gRPC calls: a service, or an operator.

use actrix_host::Lifecycle;
use actrix_operator::{Operator, ServiceAddress};
use actrix_rpc::{Member, Party};
use actrix_time::Clock;

use crate::settings::{Error, Settings};

/// The keys, the certificates and the life cycle with which this process acts as `party`.
pub(crate) fn member(settings: &Settings, party: Party) -> Result<Member, Error> {
    let hops_tls_dir = settings.hops_tls_dir.as_ref();
    Ok(Member {
        party,
        secrets: settings.secrets()?,
        tls_dir: hops_tls_dir.map(|directory| directory.join(party.name())),
        clock: Clock::system(),
        lifecycle: Lifecycle::default(),
    })
}

/// An operator that calls the services with `member`'s keys.
pub(crate) fn operator(settings: &Settings, member: &Member) -> Operator {
    let addresses = [
        ServiceAddress {
            service: Party::Ks,
            ready: &settings.ks_address,
            all: settings.status_ks.as_deref(),
        },
        ServiceAddress {
            service: Party::Ais,
            ready: &settings.ais_address,
            all: settings.status_ais.as_deref(),
        },
        ServiceAddress {
            service: Party::Signaling,
            ready: &settings.signaling_address,
            all: settings.status_signaling.as_deref(),
        },
        ServiceAddress {
            service: Party::Turn,
            ready: &settings.turn_address,
            all: settings.status_turn.as_deref(),
        },
    ];
    Operator::new(member, &addresses)
}

/// The operator of a command, whose changes the audit log attributes to `name`.
///
/// It uses the console's keys where only those are present, as they are in the console's pod.
pub(crate) fn command_line_operator(settings: &Settings, name: &str) -> Result<Operator, Error> {
    let secrets = settings.secrets()?;
    let has_keys_of = |party: Party| secrets.path().join(party.hop_secret(Party::Ais)).exists();
    let party = if !has_keys_of(Party::Operator) && has_keys_of(Party::Console) {
        Party::Console
    } else {
        Party::Operator
    };

    let member = member(settings, party)?;
    Ok(operator(settings, &member).named(name))
}
