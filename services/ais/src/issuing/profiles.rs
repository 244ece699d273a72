//! Gives signaling the profile of a registered actor: its ACL, service spec and address.

use std::sync::Arc;

use actrix_proto::{actr::ServiceSpec, mesh::Profile};
use actrix_store::Store;

use super::registrar::Registrar;
use crate::{
    admission::Admission,
    failure::{Result, decode_stored},
    registrations,
};

/// Reads the profiles of actors whose registrations are still valid.
pub(crate) struct Profiles {
    registrar: Arc<Registrar>,
    admission: Arc<Admission>,
    store: Store,
}

impl Profiles {
    pub(super) fn new(registrar: Arc<Registrar>, admission: Arc<Admission>, store: Store) -> Self {
        Self {
            registrar,
            admission,
            store,
        }
    }

    /// The profile, without its spec's files, of an actor that is connecting.
    ///
    /// signaling has verified the actor's credential. `presented` is the realm secret, or other
    /// evidence for admission, that the actor sent with it.
    pub(crate) async fn resume(&self, actor_id: &str, presented: &str) -> Result<Profile> {
        let actor = registrations::parse_actor_id(actor_id)?;
        let registration = self.registrar.find_valid(&actor).await?;
        self.admission
            .readmit(&actor, &registration.admitted_by, presented)
            .await?;

        decode_stored("profile", &registration.profile)
    }

    /// The whole profile of an actor, with its spec's files.
    pub(crate) async fn with_spec_files(&self, actor_id: &str) -> Result<Profile> {
        let actor = registrations::parse_actor_id(actor_id)?;
        let registration = self.registrar.find_valid(&actor).await?;
        let mut profile: Profile = decode_stored("profile", &registration.profile)?;

        let mut db = self.store.read().await?;
        let files = registrations::find_spec_files(&mut db, actor.serial).await?;
        if let Some(spec) = &mut profile.spec
            && let Some(files) = files
        {
            let stored: ServiceSpec = decode_stored("spec", &files)?;
            spec.protobufs = stored.protobufs;
        }
        Ok(profile)
    }
}
