//! The gRPC service `actrix.v1.Capabilities`, to which signaling passes the HTTP routes
//! `/ais/tickets` and `/ais/revocations`.

use std::sync::Arc;

use actrix_proto::mesh::{CapabilityRequest, JsonReply, capabilities_server::Capabilities};
use tonic::Request;

use super::reply::{Reply, json_reply};
use crate::admission::Admission;

/// Serves tickets, and the revocation of capability tokens.
pub(crate) struct CapabilitiesService {
    pub admission: Arc<Admission>,
}

#[tonic::async_trait]
impl Capabilities for CapabilitiesService {
    async fn create_ticket(&self, request: Request<CapabilityRequest>) -> Reply<JsonReply> {
        let CapabilityRequest { body, attempt } = request.get_ref();
        json_reply(self.admission.create_ticket(body, attempt).await)
    }

    async fn publish_revocation(&self, request: Request<CapabilityRequest>) -> Reply<JsonReply> {
        let body = &request.get_ref().body;
        json_reply(self.admission.publish_revocation(body).await)
    }
}
