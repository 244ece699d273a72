//! The gRPC service `actrix.v1.Registry`, to which signaling passes the HTTP routes under `/mfr`.

use actrix_proto::mesh::{
    JsonReply, ManufacturerKeyRequest, RegistryRequest, registry_server::Registry,
};
use tonic::Request;

use super::reply::{Reply, json_reply};
use crate::packages::Packages;

/// Serves manufacturers' public keys, and the publishing of packages.
pub(crate) struct RegistryService {
    pub packages: Packages,
}

#[tonic::async_trait]
impl Registry for RegistryService {
    async fn get_manufacturer_key(
        &self,
        request: Request<ManufacturerKeyRequest>,
    ) -> Reply<JsonReply> {
        let request = request.get_ref();
        let name = &request.manufacturer;
        // An empty id asks for the current key.
        let key_id = match request.key_id.as_str() {
            "" => None,
            key_id => Some(key_id),
        };
        json_reply(self.packages.manufacturer_key(name, key_id).await)
    }

    async fn create_nonce(&self, request: Request<RegistryRequest>) -> Reply<JsonReply> {
        json_reply(self.packages.create_nonce(&request.get_ref().json).await)
    }

    async fn publish(&self, request: Request<RegistryRequest>) -> Reply<JsonReply> {
        json_reply(self.packages.publish(&request.get_ref().json).await)
    }
}
