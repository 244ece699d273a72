//! Issuing: registering actors, giving them credentials, and renewing those.
//!
//! The two generations of the SDK have different credentials, so each has an issuer of its own.
//! Both admit and store their actors through one registrar.

mod keys;
mod lifetimes;
pub(crate) mod metrics;
mod profiles;
mod registrar;
mod reissue;
mod renewal;
mod sealed;
mod serials;
mod signed;
mod signed_applicant;
mod signer;
mod writer;

use std::sync::Arc;

use actrix_cache::KeyCache;
use actrix_host::{Lifecycle, SecretList, Watched};
use actrix_store::Store;
use actrix_time::Clock;

pub(crate) use self::{lifetimes::Lifetimes, serials::issue_time};
use self::{
    profiles::Profiles, registrar::Registrar, reissue::Reissuer, sealed::SealedIssuer,
    signed::SignedIssuer, signer::Signer,
};
use crate::{admission::Admission, packages::Packages};

/// What issuing needs from the rest of the service.
pub(crate) struct Dependencies {
    pub store: Store,
    pub clock: Clock,
    pub admission: Arc<Admission>,
    pub packages: Packages,
    /// The keys with which credentials are signed and sealed.
    pub keys: KeyCache,
    /// The secrets, shared with turn, from which signed actors' TURN passwords are derived.
    pub turn_secrets: Watched<SecretList>,
}

/// Everything that signaling asks of ais on behalf of an actor.
pub(crate) struct Issuing {
    pub sealed: SealedIssuer,
    pub signed: SignedIssuer,
    pub reissuer: Reissuer,
    pub profiles: Profiles,
}

impl Issuing {
    /// Builds the issuers, and starts the task that writes registrations to the database.
    pub(crate) fn start(
        dependencies: Dependencies,
        lifetimes: Lifetimes,
        lifecycle: &Lifecycle,
    ) -> Self {
        let Dependencies {
            store,
            clock,
            admission,
            packages,
            keys,
            turn_secrets,
        } = dependencies;
        let registrar = Registrar::start(store.clone(), clock.clone(), lifecycle);
        let registrar = Arc::new(registrar);

        let sealed = SealedIssuer::new(
            registrar.clone(),
            admission.clone(),
            keys.clone(),
            clock.clone(),
            lifetimes,
        );
        let signer = Arc::new(Signer {
            keys,
            turn_secrets,
            clock: clock.clone(),
            lifetimes,
        });
        let signed = SignedIssuer {
            registrar: registrar.clone(),
            admission: admission.clone(),
            packages: packages.clone(),
            signer: signer.clone(),
            store: store.clone(),
            clock: clock.clone(),
            lifetimes,
        };
        let reissuer = Reissuer {
            admission: admission.clone(),
            packages,
            signer,
            store: store.clone(),
            clock,
            lifetimes,
        };
        let profiles = Profiles::new(registrar, admission, store);
        Self {
            sealed,
            signed,
            reissuer,
            profiles,
        }
    }
}
