//! Keeps a crowd of actors connected, so that the console's browser test has something to show.
//!
//! Usage: `crowd ADDRESS REALM SECRET COUNT DESCRIPTION`
//!
//! It registers one `acme:caller:1`, and `COUNT` actors of the type `acme:echo:1` that admit it and
//! whose service spec holds `DESCRIPTION`. It runs until it is killed.

use actrix_client::{Actor, proto::actr::ServiceSpec};
use actrix_tests::Endpoint;

const CALLER_TYPE: &str = "acme:caller:1";
const ECHO_TYPE: &str = "acme:echo:1";

#[tokio::main]
async fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [address, realm, secret, count, description] = arguments.as_slice() else {
        panic!("usage: crowd ADDRESS REALM SECRET COUNT DESCRIPTION");
    };
    let realm: u32 = realm.parse().unwrap();
    let count: usize = count.parse().unwrap();
    let endpoint = Endpoint::new(address, secret).in_realm(realm, secret);

    let mut echo = endpoint.registration(ECHO_TYPE).allow(CALLER_TYPE).unwrap();
    echo.spec = Some(ServiceSpec {
        description: Some(description.clone()),
        ..Default::default()
    });

    // An `Actor` sends its own heartbeats for as long as it is kept.
    let caller = endpoint.actor(CALLER_TYPE).await;
    let mut actors = vec![Actor::from(caller)];
    for _ in 0..count {
        let connection = endpoint.join(&echo).await;
        actors.push(Actor::from(connection));
    }

    std::future::pending::<()>().await;
}
