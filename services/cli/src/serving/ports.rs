//! Binding the ports of each service.
//!
//! The address that a listener got is written back into its setting, so that after a request for
//! port 0 the settings hold the real port.

use std::{net::SocketAddr, thread::available_parallelism};

use actrix_host::BindError;
use actrix_rpc::Party;
use tokio::net::TcpListener;

use crate::settings::Settings;

/// A function that binds one port. It is given the setting's key, for errors, and its address,
/// which it replaces with the address that it got.
pub(super) type Binder<'a> =
    &'a dyn Fn(&'static str, &mut SocketAddr) -> Result<TcpListener, BindError>;

/// The binder that takes the address which the setting names, or else fails.
pub(crate) fn bind_exactly(
    setting: &'static str,
    address: &mut SocketAddr,
) -> Result<TcpListener, BindError> {
    let listener = actrix_host::bind(setting, *address)?;
    if let Ok(bound) = listener.local_addr() {
        *address = bound;
    }
    Ok(listener)
}

/// The listeners of a service that has not started yet.
pub(super) enum Bound {
    Ks {
        grpc: TcpListener,
    },
    Ais {
        grpc: TcpListener,
    },
    Signaling {
        public: TcpListener,
        grpc: TcpListener,
    },
    Turn {
        public: actrix_turn::Listeners,
        grpc: TcpListener,
    },
    Console {
        http: TcpListener,
    },
}

impl Bound {
    /// Binds every port of `party`. Those that actors connect to are always bound exactly, and the
    /// others with `bind`.
    pub(super) fn new(
        party: Party,
        settings: &mut Settings,
        bind: Binder<'_>,
    ) -> Result<Self, BindError> {
        let bound = match party {
            Party::Ks => Self::Ks {
                grpc: bind("ks.listen", &mut settings.ks_listen)?,
            },
            Party::Ais => Self::Ais {
                grpc: bind("ais.listen", &mut settings.ais_listen)?,
            },
            Party::Signaling => Self::Signaling {
                public: bind_exactly("signaling.listen", &mut settings.signaling_listen)?,
                grpc: bind("signaling.grpc_listen", &mut settings.signaling_grpc_listen)?,
            },
            Party::Turn => Self::Turn {
                public: bind_turn(settings)?,
                grpc: bind("turn.grpc_listen", &mut settings.turn_grpc_listen)?,
            },
            // The console is the only way in which an operator is served.
            Party::Console | Party::Operator => Self::Console {
                http: bind("console.listen", &mut settings.console_listen)?,
            },
        };
        Ok(bound)
    }
}

/// Binds the ports of STUN and TURN.
fn bind_turn(settings: &mut Settings) -> Result<actrix_turn::Listeners, BindError> {
    let workers = match settings.turn_workers {
        0 => available_parallelism().map_or(1, usize::from),
        chosen => chosen as usize,
    };
    let listeners =
        actrix_turn::Listeners::bind(&settings.turn_listen, &settings.turn_tls_listen, workers)?;

    // The addresses come back in the order in which they were given.
    let (plain, tls) = listeners.addresses().split_at(settings.turn_listen.len());
    settings.turn_listen = plain.to_vec();
    settings.turn_tls_listen = tls.to_vec();
    Ok(listeners)
}
