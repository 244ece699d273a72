//! Who may call what.

use std::{collections::BTreeSet, fmt};

use self::{Kind::*, Party::*};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Party {
    Ks,
    Ais,
    Signaling,
    Turn,
    Console,
    /// The command line.
    Operator,
}

impl Party {
    pub const ALL: [Self; 6] = [Ks, Ais, Signaling, Turn, Console, Operator];
    /// Those that serve gRPC.
    pub const SERVICES: [Self; 4] = [Ks, Ais, Signaling, Turn];

    pub fn name(self) -> &'static str {
        match self {
            Ks => "ks",
            Ais => "ais",
            Signaling => "signaling",
            Turn => "turn",
            Console => "console",
            Operator => "operator",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|party| party.name().eq_ignore_ascii_case(name))
    }

    /// The file that holds the key of the hop from this party to `callee`.
    pub fn hop_secret(self, callee: Self) -> String {
        format!("hop-{self}-{callee}")
    }

    /// The name that this party's certificate bears, wherever it runs.
    pub fn tls_name(self) -> String {
        format!("{self}.actrix-mesh.internal")
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Unary, and harmless if it runs twice.
    Repeatable,
    /// Unary, and never sent twice.
    Once,
    /// As `Once`, and the credential may be in the request instead of the metadata.
    SelfProving,
    Stream,
}

pub(crate) struct Method {
    pub path: &'static str,
    /// `None` if every service serves it.
    pub callee: Option<Party>,
    /// Empty if it needs no credential.
    pub callers: &'static [Party],
    pub kind: Kind,
}

const ANYONE: &[Party] = &[];
const OPERATORS: &[Party] = &[Operator, Console];
const VERIFIERS: &[Party] = &[Ais, Signaling, Turn];

macro_rules! methods {
    ($($callee:expr, $service:literal { $($name:literal $kind:ident $callers:expr,)* })*) => {
        &[$($(Method { path: concat!("/", $service, "/", $name), callee: $callee, callers: $callers, kind: $kind },)*)*]
    };
}

static METHODS: &[Method] = methods! {
    Some(Ks), "actrix.v1.Keys" {
        "List" Repeatable &[Ais, Operator],
        "Watch" Stream VERIFIERS,
        "GetVerifying" Repeatable VERIFIERS,
        "GetSigning" Repeatable &[Ais],
        "Replace" Repeatable &[Ais],
        "Revoke" Repeatable &[Ais],
    }
    Some(Ks), "ks.v1.KeyServer" {
        "GenerateKey" SelfProving &[Ais],
        "GetSecretKey" SelfProving VERIFIERS,
        "HealthCheck" Repeatable ANYONE,
    }
    Some(Ais), "actrix.v1.Issuer" {
        // A repeated registration leaves an identity that nobody holds, which is swept.
        "RegisterSealed" Repeatable &[Signaling],
        "RegisterSigned" Repeatable &[Signaling],
        "RenewSealed" Repeatable &[Signaling],
        "RenewSigned" Repeatable &[Signaling],
        "Resume" Repeatable &[Signaling],
        "GetProfile" Repeatable &[Signaling],
        "WatchStanding" Stream &[Signaling, Turn],
    }
    Some(Ais), "actrix.v1.Registry" {
        "GetManufacturerKey" Repeatable &[Signaling],
        "CreateNonce" Repeatable &[Signaling],
        "Publish" Once &[Signaling],
    }
    Some(Ais), "actrix.v1.Capabilities" {
        "CreateTicket" Repeatable &[Signaling],
        "PublishRevocation" Repeatable &[Signaling],
    }
    Some(Ais), "actrix.v1.Admin" {
        "CreateRealm" Once OPERATORS,
        "ListRealms" Repeatable OPERATORS,
        "UpdateRealm" Repeatable OPERATORS,
        "RotateRealmSecret" Once OPERATORS,
        "RevokeActor" Once OPERATORS,
        "ListKeys" Repeatable OPERATORS,
        "RotateKey" Once OPERATORS,
        "RevokeKey" Repeatable OPERATORS,
        "EnrolManufacturer" Once OPERATORS,
        "RotateManufacturerKey" Once OPERATORS,
        "RevokeManufacturerKey" Repeatable OPERATORS,
        "SuspendManufacturer" Repeatable OPERATORS,
        "ListManufacturers" Repeatable OPERATORS,
        "ListPackages" Repeatable OPERATORS,
        "RevokePackage" Repeatable OPERATORS,
        "ListAudit" Repeatable OPERATORS,
        "RecordSecretChange" Once OPERATORS,
    }
    Some(Signaling), "actrix.v1.Replicas" {
        "Forward" Stream &[Signaling],
    }
    Some(Signaling), "actrix.v1.Inspector" {
        "ListActors" Repeatable OPERATORS,
        "Explain" Repeatable OPERATORS,
        "Tap" Stream OPERATORS,
    }
    Some(Signaling), "actrix.v1.Gateway" {
        "Register" Once ANYONE,
        "Renew" Once ANYONE,
        "Signal" Stream ANYONE,
    }
    None, "actrix.v1.Monitor" {
        "GetMetrics" Repeatable OPERATORS,
    }
};

pub(crate) fn find(path: &str) -> Option<&'static Method> {
    METHODS.iter().find(|method| method.path == path)
}

/// The service behind a method's path, such as `/actrix.v1.Keys/List`. The inner `None` is every service.
pub fn callee_of(path: &str) -> Option<Option<Party>> {
    find(path).map(|method| method.callee)
}

/// Every pair of caller and callee, each of which has a key of its own.
pub fn hops() -> BTreeSet<(Party, Party)> {
    let mut hops = BTreeSet::new();
    for method in METHODS {
        let callees = method
            .callee
            .map_or(Party::SERVICES.into(), |callee| vec![callee]);
        hops.extend(
            method
                .callers
                .iter()
                .flat_map(|&caller| callees.iter().map(move |&callee| (caller, callee))),
        );
    }
    hops
}
