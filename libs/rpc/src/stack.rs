//! The one service type that every layer wraps, on the server and on the client.

use std::{
    convert::Infallible,
    sync::Arc,
    task::{Context, Poll},
};

use futures_util::{FutureExt, future::BoxFuture};
use tonic::{Code, Status, body::Body};
use tower::{Layer, Service};

pub(crate) type Request = http::Request<Body>;
pub(crate) type Response = http::Response<Body>;

/// The callee's response, which may itself hold a failure, or the status with which a layer ended
/// the call.
pub(crate) type Outcome = Result<Response, Status>;

/// The response header that holds the gRPC code of a call that ended before its first message.
pub(crate) const STATUS_HEADER: &str = "grpc-status";

/// Some layers and the handler beneath them, with their types erased. It is cheap to clone, and
/// always ready for a call.
#[derive(Clone)]
pub(crate) struct Stack(Arc<dyn Fn(Request) -> BoxFuture<'static, Outcome> + Send + Sync>);

impl Stack {
    /// A stack that hands each request to `handler`.
    pub(crate) fn new<F>(handler: impl Fn(Request) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Outcome> + Send + 'static,
    {
        Self(Arc::new(move |request| handler(request).boxed()))
    }

    /// Passes a request down the stack.
    pub(crate) fn run(&self, request: Request) -> BoxFuture<'static, Outcome> {
        self.0(request)
    }

    /// Runs a request, and turns a layer's status into a response, as tonic and axum expect.
    pub(crate) fn respond(
        &self,
        request: Request,
    ) -> BoxFuture<'static, Result<Response, Infallible>> {
        self.run(request)
            .map(|outcome| Ok(outcome.unwrap_or_else(Status::into_http)))
            .boxed()
    }
}

impl Service<Request> for Stack {
    type Response = Response;
    type Error = Status;
    type Future = BoxFuture<'static, Outcome>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        self.run(request)
    }
}

/// Makes a layer from an async function of its state, the request and the rest of the stack.
pub(crate) fn middleware<S, F>(
    state: S,
    handle: fn(S, Request, Stack) -> F,
) -> impl Layer<Stack, Service = Stack>
where
    S: Clone + Send + Sync + 'static,
    F: Future<Output = Outcome> + Send + 'static,
{
    tower::layer::layer_fn(move |next: Stack| {
        let state = state.clone();
        Stack::new(move |request| handle(state.clone(), request, next.clone()))
    })
}

/// The value of a request's header, if it is there and is visible ASCII.
pub(crate) fn header<'a>(request: &'a Request, name: &str) -> Option<&'a str> {
    request.headers().get(name)?.to_str().ok()
}

/// The gRPC code with which a call's answer began. A stream that fails later counts as `Ok`.
pub(crate) fn code(outcome: &Outcome) -> Code {
    match outcome {
        Ok(response) => response_code(response),
        Err(status) => status.code(),
    }
}

/// The gRPC code in a response's headers, or `Ok` if they hold none.
pub(crate) fn response_code(response: &Response) -> Code {
    match response.headers().get(STATUS_HEADER) {
        Some(code) => Code::from_bytes(code.as_bytes()),
        None => Code::Ok,
    }
}

/// The status of a call that ended with the code `Unavailable`, whichever side ended it.
pub(crate) fn unavailable_status(outcome: &Outcome) -> Option<Status> {
    if code(outcome) != Code::Unavailable {
        return None;
    }
    match outcome {
        Ok(response) => Status::from_header_map(response.headers()),
        Err(status) => Some(status.clone()),
    }
}

/// The callee's reason, if its response is a refusal of the call's credential.
pub(crate) fn credential_refusal(response: &Response) -> Option<String> {
    if response_code(response) != Code::Unauthenticated {
        return None;
    }
    let status = Status::from_header_map(response.headers())?;
    Some(status.message().to_owned())
}
