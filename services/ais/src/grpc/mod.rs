//! ais's four gRPC services. Each only translates between messages and one part of ais.

mod admin;
mod capabilities;
mod issuer;
mod registry;
mod reply;

use actrix_proto::mesh::{
    admin_server::{self, AdminServer},
    capabilities_server::{self, CapabilitiesServer},
    issuer_server::{self, IssuerServer},
    registry_server::{self, RegistryServer},
};
use actrix_rpc::Routes;

pub(crate) use self::{
    admin::AdminService, capabilities::CapabilitiesService, issuer::IssuerService,
    registry::RegistryService,
};

/// The full names of the services that [`routes`] serves.
pub(crate) const SERVICE_NAMES: [&str; 4] = [
    issuer_server::SERVICE_NAME,
    registry_server::SERVICE_NAME,
    capabilities_server::SERVICE_NAME,
    admin_server::SERVICE_NAME,
];

/// Puts the four services behind one router.
pub(crate) fn routes(
    issuer: IssuerService,
    registry: RegistryService,
    capabilities: CapabilitiesService,
    admin: AdminService,
) -> Routes {
    Routes::new(IssuerServer::new(issuer))
        .add_service(RegistryServer::new(registry))
        .add_service(CapabilitiesServer::new(capabilities))
        .add_service(AdminServer::new(admin))
}
