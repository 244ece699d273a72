//! The steps that the tests of a takeover share.

use std::{path::Path, sync::Arc};

use actrix_client::{Error, Identity, Registration};
use actrix_proto::{
    Message, REALM_SECRET_HEADER,
    actr::{
        RegisterAuthMode, RegisterRequest, RegisterResponse,
        register_response::{self, RegisterOk},
    },
    mesh::ReissueRequest,
};
use actrix_tests::{
    Cli, Dev, Endpoint,
    actrix::{ActrixServer, ActrixSite, SignedPackage},
};
use http::Method;
use serde_json::Value;
use tempfile::TempDir;

/// An actrix that is running, and registering actors.
pub(super) struct Actrix {
    pub site: Arc<ActrixSite>,
    pub server: ActrixServer,
}

impl Actrix {
    pub(super) async fn start() -> Self {
        let site = Arc::new(ActrixSite::create());
        let server = ActrixServer::start(&site).await;
        Self { site, server }
    }

    pub(super) fn registration(&self, actor_type: &str) -> Registration {
        self.server.endpoint.registration(actor_type)
    }

    pub(super) async fn register(&self, registration: &Registration) -> Identity {
        let mesh = &self.server.endpoint.mesh;
        Identity::register(mesh, registration).await.unwrap()
    }

    /// Registers an actor of this type, with no ACL and no spec.
    pub(super) async fn actor(&self, actor_type: &str) -> Identity {
        self.register(&self.registration(actor_type)).await
    }

    /// Imports into a new data directory, and starts a `dev` on that with these settings.
    pub(super) fn import_and_start(&self, settings: &[&str]) -> Dev {
        let data_dir = TempDir::new().unwrap();
        let mut cli = cli_in(data_dir.path());
        cli.common_flags
            .extend(Cli::with_settings(settings).common_flags);
        cli.ok(&self.site.import_command());
        Dev::start_in(data_dir, settings)
    }
}

/// The command line of an operator whose data directory is `data_dir`.
pub(super) fn cli_in(data_dir: &Path) -> Cli {
    Cli::new([format!("--data-dir={}", data_dir.display())])
}

/// The mesh's port, with the realm and the secret that came from actrix.
pub(super) fn old_realm(dev: &Dev) -> Endpoint {
    dev.in_realm(ActrixSite::REALM, ActrixSite::REALM_SECRET)
}

/// The request with which an actor of this package registers.
pub(super) fn package_request(endpoint: &Endpoint, package: &SignedPackage) -> RegisterRequest {
    RegisterRequest {
        auth_mode: Some(RegisterAuthMode::Package.into()),
        target: Some(SignedPackage::TARGET.into()),
        manifest_raw: Some(package.manifest.clone().into_bytes()),
        mfr_signature: Some(package.signature.clone()),
        ..endpoint.registration(&package.actor_type).to_signed()
    }
}

/// The request with which the holder of `identity` asks for a reissue.
pub(super) fn reissue_request(endpoint: &Endpoint, identity: &Identity) -> ReissueRequest {
    let registration = endpoint.registration(identity.id.actor_type.as_str());
    ReissueRequest {
        actr_id: Some((&identity.id).into()),
        registration: Some(registration.to_signed()),
        renewal_token: Some(identity.renewal_token.clone()),
    }
}

/// Posts `body` to `/ais/reissue`, which must answer with HTTP 200 even when it refuses.
pub(super) async fn post_reissue(endpoint: &Endpoint, body: Vec<u8>) -> Result<RegisterOk, Error> {
    let headers = [(REALM_SECRET_HEADER, endpoint.secret.as_str())];
    let response = endpoint
        .call(Method::POST, "/ais/reissue", &headers, body)
        .await;
    assert_eq!(response.status(), 200);

    match RegisterResponse::decode(response.into_body())
        .unwrap()
        .result
        .unwrap()
    {
        register_response::Result::Success(granted) => Ok(granted),
        register_response::Result::Error(error) => Err(error.into()),
    }
}

/// Asks for a reissue, and gives `identity` with the new credential and token.
pub(super) async fn reissue(endpoint: &Endpoint, identity: &Identity) -> Result<Identity, Error> {
    let body = reissue_request(endpoint, identity).encode_to_vec();
    let granted = post_reissue(endpoint, body).await?;
    assert_eq!(granted.actr_id, (&identity.id).into());

    let mut reissued = identity.clone();
    reissued.credential = granted.credential.into();
    reissued.renewal_token = granted.renewal_token.unwrap();
    Ok(reissued)
}

/// The reason that a report gives for leaving behind the one thing whose name contains `what`.
#[track_caller]
pub(super) fn reason_left_behind<'a>(report: &'a Value, what: &str) -> &'a str {
    let lines = report["left_behind"].as_array().unwrap().iter();
    let matching: Vec<&Value> = lines
        .filter(|line| line["what"].as_str().unwrap().contains(what))
        .collect();
    assert_eq!(matching.len(), 1, "{what} in {report:#}");
    matching[0]["reason"].as_str().unwrap()
}
