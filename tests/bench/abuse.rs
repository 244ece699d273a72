//! What well-behaved actors feel while others misbehave, under the default limits.

use std::time::Duration;

use actrix_client::{Connection, Credential};
use actrix_proto::{
    actr::Ping,
    frame::{Request, envelope::Flow, request::Payload},
};
use actrix_tests::{Dev, Door, GENERATIONS, candidate};
use futures_util::future::join_all;

use crate::load::{measure, pairs, relay};

const MISBEHAVERS: usize = 16;
/// Long enough to use up the bursts that the limits allow.
const WARM_UP: Duration = Duration::from_secs(8);

async fn misbehave(kind: &str, door: &Door) {
    let mut actor = door.callee("acme+rude", "acme+rude").await;
    let (me, identity) = (actor.id().clone(), actor.identity().clone());
    let ping = Request {
        source: me.encode().into(),
        credential: identity.credential.encode().into(),
        payload: Some(Payload::Ping(Ping::default())),
    };
    let forged = || {
        let mut forged = identity.clone();
        let (Credential::Sealed { token: bytes, .. }
        | Credential::Signed {
            signature: bytes, ..
        }) = &mut forged.credential;
        *bytes.last_chunk_mut().unwrap() = rand::random::<[u8; 8]>();
        forged
    };
    loop {
        match kind {
            "readers that never read" => {
                if actor
                    .relay(&me, &candidate("x".repeat(8000)))
                    .await
                    .is_err()
                {
                    _ = actor.reconnect().await;
                }
            }
            "a flood from one realm" => {
                for _ in 0..100 {
                    actor
                        .socket()
                        .send(Flow::Request(ping.clone()))
                        .await
                        .unwrap();
                }
                for _ in 0..100 {
                    actor.socket().receive().await.unwrap();
                }
            }
            _ => assert!(Connection::open(&door.mesh, forged()).await.is_err()),
        }
    }
}

pub async fn run() {
    for kind in [
        "readers that never read",
        "a flood from one realm",
        "forged credentials",
    ] {
        let dev = Dev::start(&["log.level=warn"]);
        let (rude, mut pairs) = (dev.new_realm(""), pairs([&dev, &dev], GENERATIONS[0]).await);
        let usual = measure(&[&dev.process], &mut pairs, Some(2000.0), relay)
            .await
            .p99;
        let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
        // At the lowest priority: on a real network their own CPU time would be another machine's.
        let misbehavers = std::thread::spawn(move || {
            rustix::process::setpriority_process(Some(rustix::thread::gettid()), 19).unwrap();
            let all = futures_util::future::select(
                stopped,
                Box::pin(join_all((0..MISBEHAVERS).map(|_| misbehave(kind, &rude)))),
            );
            drop(
                tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .build()
                    .unwrap()
                    .block_on(all),
            );
        });
        tokio::time::sleep(WARM_UP).await;
        let during = measure(&[&dev.process], &mut pairs, Some(2000.0), relay)
            .await
            .p99;
        drop(stop);
        misbehavers.join().unwrap();
        let peak = dev.process.peak_resident_bytes() >> 20;
        println!(
            "{kind:25} relay p99 {usual:.2?} before, {during:.2?} during: {:.1} times; at most {peak} MiB resident",
            during.div_duration_f64(usual)
        );
    }
}
