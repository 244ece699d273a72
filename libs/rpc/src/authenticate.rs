//! The server's layer that lets a call through only with a valid credential.

use std::sync::Arc;

use actrix_proto::supervisor::NonceCredential;
use tonic::Status;

use crate::{
    credential::CREDENTIAL_HEADER,
    methods::{self, Kind, Method},
    stack::{Outcome, Request, Stack},
    verifier::Verifier,
};

/// What the layer found. It reaches the handler as an extension of the request.
#[derive(Clone)]
enum Authentication {
    /// The credential in the metadata is valid.
    Done,
    /// The metadata holds no credential, and the method may carry one in its request. The handler
    /// must call [`check_in_request`].
    Deferred {
        verifier: Arc<Verifier>,
        method: &'static Method,
    },
}

/// Checks the credential of a call, unless its method is open to anyone.
pub(crate) async fn authenticate(
    verifier: Arc<Verifier>,
    mut request: Request,
    next: Stack,
) -> Outcome {
    let path = request.uri().path();
    if is_health_or_reflection(path) {
        return next.run(request).await;
    }

    // A method that the table does not list is closed, not open.
    let Some(method) = methods::find(path) else {
        return Err(Status::unimplemented("no such method"));
    };
    if method.is_open() {
        return next.run(request).await;
    }

    let authentication = match request.headers().get(CREDENTIAL_HEADER) {
        Some(header) => {
            // A header that is not text is refused as a malformed one.
            let value = header.to_str().unwrap_or("");
            verifier.check_header(value, method).await?;
            Authentication::Done
        }
        None if method.kind == Kind::Legacy => Authentication::Deferred { verifier, method },
        None => {
            return Err(Status::unauthenticated(
                "the call has no credential; `actrix-mesh credential` prints one",
            ));
        }
    };
    request.extensions_mut().insert(authentication);
    next.run(request).await
}

/// Whether the path belongs to one of gRPC's standard services, which anyone may call.
fn is_health_or_reflection(path: &str) -> bool {
    path.starts_with("/grpc.health.") || path.starts_with("/grpc.reflection.")
}

/// Checks the credential field of a `ks.v1` request, which must be signed over `payload`. A call
/// that had a valid credential in its metadata passes without it.
pub async fn check_in_request<T>(
    request: &tonic::Request<T>,
    credential: &NonceCredential,
    payload: &str,
) -> Result<(), Status> {
    match request.extensions().get() {
        Some(Authentication::Done) => Ok(()),
        Some(Authentication::Deferred { verifier, method }) => {
            verifier.check(None, credential, payload, method).await?;
            Ok(())
        }
        None => Err(Status::unauthenticated(
            "the call did not pass the credential layer",
        )),
    }
}
