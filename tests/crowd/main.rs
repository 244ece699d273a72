//! Keeps actors connected for the console's test: one `acme:caller:1`, and many `acme:echo:1` that admit it.
//!
//! Usage: `crowd ADDRESS REALM SECRET COUNT DESCRIPTION`

use actrix_client::{Actor, proto::actr::ServiceSpec};
use actrix_tests::Door;

#[tokio::main]
async fn main() {
    let [address, realm, secret, count, description] = std::env::args()
        .skip(1)
        .collect::<Vec<_>>()
        .try_into()
        .unwrap();
    let door = Door::new(&address, &secret).in_realm(realm.parse().unwrap(), &secret);
    let mut echo = door
        .registration("acme:echo:1")
        .allow("acme:caller:1")
        .unwrap();
    echo.spec = Some(ServiceSpec {
        description: Some(description),
        ..Default::default()
    });
    let mut actors = vec![Actor::from(door.actor("acme:caller:1").await)];
    for _ in 0..count.parse().unwrap() {
        actors.push(door.join(&echo).await.into());
    }
    std::future::pending().await
}
