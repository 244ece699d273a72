//! The table of gRPC methods: who serves each, who may call it, and whether it may be repeated.
//!
//! A method that is not in the table cannot be called, so a new RPC needs a line here.

use std::collections::BTreeSet;

use crate::party::{
    Hop,
    Party::{self, Ais, Console, Ks, Operator, Signaling, Turn},
};

/// Who serves a method.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Callee {
    /// This party alone serves it.
    Only(Party),
    /// Each of [`Party::SERVICES`] serves it.
    EveryService,
}

/// How the stack treats the calls of a method.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A unary call that is harmless if it runs twice, so the client may retry it.
    Repeatable,
    /// A unary call that the client never sends twice.
    Once,
    /// A `ks.v1` call. It is never sent twice, and its credential may be a field of the request
    /// instead of metadata.
    Legacy,
    /// A call whose answer is a stream.
    Stream,
}

/// One line of the table.
pub(crate) struct Method {
    /// The path of the HTTP/2 request, such as `/actrix.v1.Keys/List`.
    pub path: &'static str,
    /// The parties that may call it. If there are none, it is open and needs no credential.
    pub callers: &'static [Party],
    pub kind: Kind,
}

impl Method {
    /// The name in spans and metrics, such as `actrix.v1.Keys/List`.
    pub(crate) fn name(&self) -> &'static str {
        self.path.trim_start_matches('/')
    }

    /// Whether anyone may call it without a credential.
    pub(crate) fn is_open(&self) -> bool {
        self.callers.is_empty()
    }
}

/// The methods of one gRPC service.
struct Service {
    callee: Callee,
    methods: &'static [Method],
}

/// The callers of a method that needs no credential.
const ANYONE: &[Party] = &[];
/// The parties through which operators act.
const OPERATORS: &[Party] = &[Operator, Console];
/// The parties that verify actors' credentials.
const VERIFIERS: &[Party] = &[Ais, Signaling, Turn];

static SERVICES: &[Service] = &[
    Service {
        callee: Callee::Only(Ks),
        methods: &[
            repeatable("/actrix.v1.Keys/List", &[Ais, Operator]),
            stream("/actrix.v1.Keys/Watch", VERIFIERS),
            repeatable("/actrix.v1.Keys/GetVerifying", VERIFIERS),
            repeatable("/actrix.v1.Keys/GetSigning", &[Ais]),
            repeatable("/actrix.v1.Keys/Replace", &[Ais]),
            repeatable("/actrix.v1.Keys/Revoke", &[Ais]),
        ],
    },
    Service {
        callee: Callee::Only(Ks),
        methods: &[
            legacy("/ks.v1.KeyServer/GenerateKey", &[Ais]),
            legacy("/ks.v1.KeyServer/GetSecretKey", VERIFIERS),
            repeatable("/ks.v1.KeyServer/HealthCheck", ANYONE),
        ],
    },
    Service {
        callee: Callee::Only(Ais),
        methods: &[
            // A repeated registration leaves an identity that nobody holds, which ais sweeps.
            repeatable("/actrix.v1.Issuer/RegisterSealed", &[Signaling]),
            repeatable("/actrix.v1.Issuer/RegisterSigned", &[Signaling]),
            repeatable("/actrix.v1.Issuer/RenewSealed", &[Signaling]),
            repeatable("/actrix.v1.Issuer/RenewSigned", &[Signaling]),
            repeatable("/actrix.v1.Issuer/Reissue", &[Signaling]),
            repeatable("/actrix.v1.Issuer/Resume", &[Signaling]),
            repeatable("/actrix.v1.Issuer/GetProfile", &[Signaling]),
            repeatable("/actrix.v1.Issuer/GetHealth", &[Signaling]),
            stream("/actrix.v1.Issuer/WatchStanding", &[Signaling, Turn]),
        ],
    },
    Service {
        callee: Callee::Only(Ais),
        methods: &[
            repeatable("/actrix.v1.Registry/GetManufacturerKey", &[Signaling]),
            repeatable("/actrix.v1.Registry/CreateNonce", &[Signaling]),
            once("/actrix.v1.Registry/Publish", &[Signaling]),
        ],
    },
    Service {
        callee: Callee::Only(Ais),
        methods: &[
            repeatable("/actrix.v1.Capabilities/CreateTicket", &[Signaling]),
            repeatable("/actrix.v1.Capabilities/PublishRevocation", &[Signaling]),
        ],
    },
    Service {
        callee: Callee::Only(Ais),
        methods: &[
            once("/actrix.v1.Admin/CreateRealm", OPERATORS),
            repeatable("/actrix.v1.Admin/ListRealms", OPERATORS),
            repeatable("/actrix.v1.Admin/GetRealm", OPERATORS),
            repeatable("/actrix.v1.Admin/UpdateRealm", OPERATORS),
            repeatable("/actrix.v1.Admin/AddRealmRule", OPERATORS),
            once("/actrix.v1.Admin/RemoveRealmRule", OPERATORS),
            once("/actrix.v1.Admin/RotateRealmSecret", OPERATORS),
            once("/actrix.v1.Admin/RevokeActor", OPERATORS),
            repeatable("/actrix.v1.Admin/ListKeys", OPERATORS),
            once("/actrix.v1.Admin/RotateKey", OPERATORS),
            repeatable("/actrix.v1.Admin/RevokeKey", OPERATORS),
            repeatable("/actrix.v1.Admin/ApplyManufacturer", OPERATORS),
            once("/actrix.v1.Admin/DeleteManufacturer", OPERATORS),
            once("/actrix.v1.Admin/EnrolManufacturer", OPERATORS),
            once("/actrix.v1.Admin/RotateManufacturerKey", OPERATORS),
            repeatable("/actrix.v1.Admin/RevokeManufacturerKey", OPERATORS),
            repeatable("/actrix.v1.Admin/SuspendManufacturer", OPERATORS),
            repeatable("/actrix.v1.Admin/ListManufacturers", OPERATORS),
            repeatable("/actrix.v1.Admin/ListPackages", OPERATORS),
            repeatable("/actrix.v1.Admin/RevokePackage", OPERATORS),
            repeatable("/actrix.v1.Admin/ListAudit", OPERATORS),
            once("/actrix.v1.Admin/RecordSecretChange", OPERATORS),
        ],
    },
    Service {
        callee: Callee::Only(Signaling),
        methods: &[stream("/actrix.v1.Replicas/Forward", &[Signaling])],
    },
    Service {
        callee: Callee::Only(Signaling),
        methods: &[
            repeatable("/actrix.v1.Inspector/ListActors", OPERATORS),
            repeatable("/actrix.v1.Inspector/Explain", OPERATORS),
            stream("/actrix.v1.Inspector/Tap", OPERATORS),
        ],
    },
    Service {
        callee: Callee::Only(Signaling),
        methods: &[
            once("/actrix.v1.Gateway/Register", ANYONE),
            once("/actrix.v1.Gateway/Renew", ANYONE),
            stream("/actrix.v1.Gateway/Signal", ANYONE),
        ],
    },
    Service {
        callee: Callee::EveryService,
        methods: &[repeatable("/actrix.v1.Monitor/GetMetrics", OPERATORS)],
    },
];

/// A method of the kind [`Kind::Repeatable`].
const fn repeatable(path: &'static str, callers: &'static [Party]) -> Method {
    Method {
        path,
        callers,
        kind: Kind::Repeatable,
    }
}

/// A method of the kind [`Kind::Once`].
const fn once(path: &'static str, callers: &'static [Party]) -> Method {
    Method {
        path,
        callers,
        kind: Kind::Once,
    }
}

/// A method of the kind [`Kind::Legacy`].
const fn legacy(path: &'static str, callers: &'static [Party]) -> Method {
    Method {
        path,
        callers,
        kind: Kind::Legacy,
    }
}

/// A method of the kind [`Kind::Stream`].
const fn stream(path: &'static str, callers: &'static [Party]) -> Method {
    Method {
        path,
        callers,
        kind: Kind::Stream,
    }
}

/// The method that has this path.
pub(crate) fn find(path: &str) -> Option<&'static Method> {
    SERVICES
        .iter()
        .flat_map(|service| service.methods)
        .find(|method| method.path == path)
}

/// How to treat a call of this path. An unknown method is not assumed to be repeatable.
pub(crate) fn kind_of(path: &str) -> Kind {
    find(path).map_or(Kind::Once, |method| method.kind)
}

/// Who serves the method that has this path, such as `/actrix.v1.Keys/List`, if there is one.
pub fn callee_of(path: &str) -> Option<Callee> {
    let has_method = |service: &&Service| service.methods.iter().any(|method| method.path == path);
    let service = SERVICES.iter().find(has_method)?;
    Some(service.callee)
}

/// Every pair of caller and callee that the table allows.
pub fn hops() -> BTreeSet<Hop> {
    let mut hops = BTreeSet::new();
    for service in SERVICES {
        let callees = match service.callee {
            Callee::Only(callee) => vec![callee],
            Callee::EveryService => Party::SERVICES.to_vec(),
        };
        let callers = service.methods.iter().flat_map(|method| method.callers);

        for &caller in callers {
            for &callee in &callees {
                hops.insert(Hop { caller, callee });
            }
        }
    }
    hops
}
