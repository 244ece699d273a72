//! The gRPC service `actrix.v1.Admin`, which the command line and the console call for operators.

use actrix_proto::mesh::{
    AddRealmRuleRequest, ApplyManufacturerRequest, AuditList, CreateRealmRequest,
    DeleteManufacturerRequest, GetRealmRequest, KeyIndex, KeyRequest, ListAuditRequest,
    ListKeysRequest, ListManufacturersRequest, ListPackagesRequest, ListRealmsRequest,
    Manufacturer, ManufacturerKeyChange, ManufacturerList, Package, PackageList, Realm, RealmList,
    RealmRule, RealmWithSecret, RemoveRealmRuleRequest, RevokeActorRequest, RevokeActorResponse,
    RevokeManufacturerKeyRequest, RevokePackageRequest, RotateKeyRequest, RotateRealmSecretRequest,
    SecretChange, SuspendManufacturerRequest, UpdateRealmRequest, admin_server::Admin,
};
use actrix_rpc::{CREDENTIAL_HEADER, OPERATOR_HEADER};
use actrix_time::Clock;
use tonic::{Request, Response};

use super::reply::Reply;
use crate::admin::{Administration, Author, KeyAdmin};

/// Serves the operator's commands. Every failure, a refusal too, is sent as a gRPC status.
pub(crate) struct AdminService {
    pub admin: Administration,
    pub keys: KeyAdmin,
    pub clock: Clock,
}

impl AdminService {
    /// The operator who sent this request, for the audit log.
    fn author_of<T>(&self, request: &Request<T>) -> Author {
        // The name is URL-encoded, because a header can hold only ASCII.
        let encoded_name = header(request, OPERATOR_HEADER).as_bytes();
        let (claimed_name, _) = form_urlencoded::parse(encoded_name)
            .next()
            .unwrap_or_default();

        // The credential, which has been verified, starts with the caller whose key signed it.
        let credential = header(request, CREDENTIAL_HEADER);
        let caller = credential.split(':').next().unwrap_or_default();

        Author::operator(&claimed_name, caller, self.clock.now())
    }
}

/// The text of one of the request's headers, which is empty if it is missing or is not ASCII.
fn header<'a, T>(request: &'a Request<T>, name: &str) -> &'a str {
    match request.metadata().get(name) {
        Some(value) => value.to_str().unwrap_or_default(),
        None => "",
    }
}

#[tonic::async_trait]
impl Admin for AdminService {
    async fn create_realm(&self, request: Request<CreateRealmRequest>) -> Reply<RealmWithSecret> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let created = self.admin.realms.create(&author, request).await?;
        Ok(Response::new(created))
    }

    async fn list_realms(&self, request: Request<ListRealmsRequest>) -> Reply<RealmList> {
        let request = request.into_inner();
        let page = self.admin.realms.list(request).await?;
        Ok(Response::new(page))
    }

    async fn get_realm(&self, request: Request<GetRealmRequest>) -> Reply<Realm> {
        let realm = self.admin.realms.get(request.get_ref().realm_id).await?;
        Ok(Response::new(realm))
    }

    async fn update_realm(&self, request: Request<UpdateRealmRequest>) -> Reply<Realm> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let realm = self.admin.realms.update(&author, request).await?;
        Ok(Response::new(realm))
    }

    async fn rotate_realm_secret(
        &self,
        request: Request<RotateRealmSecretRequest>,
    ) -> Reply<RealmWithSecret> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let rotated = self.admin.realms.rotate_secret(&author, request).await?;
        Ok(Response::new(rotated))
    }

    async fn add_realm_rule(&self, request: Request<AddRealmRuleRequest>) -> Reply<RealmRule> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let added = self.admin.realms.add_rule(&author, request).await?;
        Ok(Response::new(added))
    }

    async fn remove_realm_rule(
        &self,
        request: Request<RemoveRealmRuleRequest>,
    ) -> Reply<RealmRule> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let removed = self.admin.realms.remove_rule(&author, request).await?;
        Ok(Response::new(removed))
    }

    async fn revoke_actor(
        &self,
        request: Request<RevokeActorRequest>,
    ) -> Reply<RevokeActorResponse> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let revoked = self.admin.actors.revoke(&author, request).await?;
        Ok(Response::new(revoked))
    }

    async fn list_keys(&self, _request: Request<ListKeysRequest>) -> Reply<KeyIndex> {
        let index = self.keys.list().await?;
        Ok(Response::new(index))
    }

    async fn rotate_key(&self, request: Request<RotateKeyRequest>) -> Reply<KeyIndex> {
        let author = self.author_of(&request);
        let index = self.keys.rotate(&author).await?;
        Ok(Response::new(index))
    }

    async fn revoke_key(&self, request: Request<KeyRequest>) -> Reply<KeyIndex> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let index = self.keys.revoke(&author, request).await?;
        Ok(Response::new(index))
    }

    async fn apply_manufacturer(
        &self,
        request: Request<ApplyManufacturerRequest>,
    ) -> Reply<Manufacturer> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let pending = self.admin.manufacturers.apply(&author, request).await?;
        Ok(Response::new(pending))
    }

    async fn enrol_manufacturer(
        &self,
        request: Request<ManufacturerKeyChange>,
    ) -> Reply<Manufacturer> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let enrolled = self.admin.manufacturers.enrol(&author, request).await?;
        Ok(Response::new(enrolled))
    }

    async fn rotate_manufacturer_key(
        &self,
        request: Request<ManufacturerKeyChange>,
    ) -> Reply<Manufacturer> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let changed = self
            .admin
            .manufacturers
            .rotate_key(&author, request)
            .await?;
        Ok(Response::new(changed))
    }

    async fn revoke_manufacturer_key(
        &self,
        request: Request<RevokeManufacturerKeyRequest>,
    ) -> Reply<Manufacturer> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let changed = self
            .admin
            .manufacturers
            .revoke_key(&author, request)
            .await?;
        Ok(Response::new(changed))
    }

    async fn suspend_manufacturer(
        &self,
        request: Request<SuspendManufacturerRequest>,
    ) -> Reply<Manufacturer> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let changed = self
            .admin
            .manufacturers
            .set_suspended(&author, request)
            .await?;
        Ok(Response::new(changed))
    }

    async fn delete_manufacturer(
        &self,
        request: Request<DeleteManufacturerRequest>,
    ) -> Reply<Manufacturer> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let deleted = self.admin.manufacturers.delete(&author, request).await?;
        Ok(Response::new(deleted))
    }

    async fn list_manufacturers(
        &self,
        request: Request<ListManufacturersRequest>,
    ) -> Reply<ManufacturerList> {
        let request = request.into_inner();
        let page = self.admin.manufacturers.list(request).await?;
        Ok(Response::new(page))
    }

    async fn list_packages(&self, request: Request<ListPackagesRequest>) -> Reply<PackageList> {
        let request = request.into_inner();
        let page = self.admin.packages.list(request).await?;
        Ok(Response::new(page))
    }

    async fn revoke_package(&self, request: Request<RevokePackageRequest>) -> Reply<Package> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let package = self.admin.packages.revoke(&author, request).await?;
        Ok(Response::new(package))
    }

    async fn record_secret_change(&self, request: Request<SecretChange>) -> Reply<SecretChange> {
        let author = self.author_of(&request);
        let request = request.into_inner();
        let change = self
            .admin
            .audit
            .record_secret_change(&author, request)
            .await?;
        Ok(Response::new(change))
    }

    async fn list_audit(&self, request: Request<ListAuditRequest>) -> Reply<AuditList> {
        let request = request.into_inner();
        let page = self.admin.audit.list(request).await?;
        Ok(Response::new(page))
    }
}
