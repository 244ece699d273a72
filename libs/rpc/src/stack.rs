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
pub(crate) type Outcome = Result<Response, Status>;

#[derive(Clone)]
pub(crate) struct Stack(Arc<dyn Fn(Request) -> BoxFuture<'static, Outcome> + Send + Sync>);

impl Stack {
    pub(crate) fn new<F>(call: impl Fn(Request) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Outcome> + Send + 'static,
    {
        Self(Arc::new(move |request| call(request).boxed()))
    }

    pub(crate) fn run(&self, request: Request) -> BoxFuture<'static, Outcome> {
        self.0(request)
    }
}

impl Service<Request> for Stack {
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        self.run(request)
            .map(|outcome| Ok(outcome.unwrap_or_else(Status::into_http)))
            .boxed()
    }
}

/// A layer written as an async function of its state, the request and the rest of the stack.
pub(crate) fn around<S, F>(
    state: S,
    layer: fn(S, Request, Stack) -> F,
) -> impl Layer<Stack, Service = Stack>
where
    S: Clone + Send + Sync + 'static,
    F: Future<Output = Outcome> + Send + 'static,
{
    tower::layer::layer_fn(move |next: Stack| {
        let state = state.clone();
        Stack::new(move |request| layer(state.clone(), request, next.clone()))
    })
}

/// How a call began. A stream that fails later still counts as `Ok`.
pub(crate) fn code(outcome: &Outcome) -> Code {
    match outcome {
        Ok(response) => response
            .headers()
            .get("grpc-status")
            .map_or(Code::Ok, |code| Code::from_bytes(code.as_bytes())),
        Err(status) => status.code(),
    }
}
