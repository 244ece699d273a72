//! `actrix.v1.Admin`: what operators do, each change in one transaction with its line in the audit log.

mod audit;
mod keys;
mod manufacturers;
mod realms;

use actrix_identity::Refusal;
use actrix_proto::mesh::{admin_server::Admin, *};
use tonic::{Request, Response, Status};

use self::audit::Author;
pub use self::audit::record_in_store;
pub(crate) use self::realms::create_first_realm;
use crate::{Ais, actors, failure::Result};

/// Entries in one page of any list.
const PAGE: usize = 1000;

impl Ais {
    async fn admin_revoke_actor(
        &self,
        by: Author,
        request: RevokeActorRequest,
    ) -> Result<RevokeActorResponse> {
        let (actor, mut db) = (
            actors::parse_id(&request.actor_id)?,
            self.store.begin().await?,
        );
        let revision = db.next_revision().await?;
        let registration = actors::find(&mut db, actor.serial).await?;
        if let Some(other) = registration
            .as_ref()
            .filter(|found| found.actor_id != actor.to_string())
        {
            return Err(Refusal::not_found(format!(
                "{actor} is not registered; that serial is {}",
                other.actor_id
            ))
            .into());
        }
        // A renewal in flight may yet add one credential's life.
        let until = registration
            .as_ref()
            .map_or(0, |found| found.expires_at)
            .max(by.now as i64)
            + self.config.credential_ttl as i64;
        actors::revoke(&mut db, &[(actor.serial as i64, until)], revision).await?;
        by.log(&mut db, "revoke actor", actor).await?;
        self.store.publish(db).await?;
        Ok(RevokeActorResponse {
            was_registered: registration.is_some(),
        })
    }
}

/// Each method passes the operator and the request to its namesake in this module.
macro_rules! admin {
    ($($method:ident => $handler:ident($request:ty) -> $reply:ty;)*) => {
        #[tonic::async_trait]
        impl Admin for Ais {$(
            async fn $method(&self, request: Request<$request>) -> Result<Response<$reply>, Status> {
                let by = Author::of(&request, self.clock.unix());
                Ok(Response::new(self.$handler(by, request.into_inner()).await?))
            }
        )*}
    };
}

admin! {
    create_realm => admin_create_realm(CreateRealmRequest) -> RealmWithSecret;
    list_realms => admin_list_realms(ListRealmsRequest) -> RealmList;
    update_realm => admin_update_realm(UpdateRealmRequest) -> Realm;
    rotate_realm_secret => admin_rotate_secret(RotateRealmSecretRequest) -> RealmWithSecret;
    revoke_actor => admin_revoke_actor(RevokeActorRequest) -> RevokeActorResponse;
    list_keys => admin_list_keys(ListKeysRequest) -> KeyIndex;
    rotate_key => admin_rotate_key(RotateKeyRequest) -> KeyIndex;
    revoke_key => admin_revoke_key(KeyRequest) -> KeyIndex;
    enrol_manufacturer => admin_enrol(ManufacturerKeyChange) -> Manufacturer;
    rotate_manufacturer_key => admin_rotate_manufacturer_key(ManufacturerKeyChange) -> Manufacturer;
    revoke_manufacturer_key => admin_revoke_manufacturer_key(RevokeManufacturerKeyRequest) -> Manufacturer;
    suspend_manufacturer => admin_suspend_manufacturer(SuspendManufacturerRequest) -> Manufacturer;
    list_manufacturers => admin_list_manufacturers(ListManufacturersRequest) -> ManufacturerList;
    list_packages => admin_list_packages(ListPackagesRequest) -> PackageList;
    revoke_package => admin_revoke_package(RevokePackageRequest) -> Package;
    record_secret_change => admin_record_secret_change(SecretChange) -> SecretChange;
    list_audit => admin_list_audit(ListAuditRequest) -> AuditList;
}
