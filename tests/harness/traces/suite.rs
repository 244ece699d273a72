//! The traced suite, which every kind of deployment must pass.
//!
//! It registers, renews, signals and rotates a key, and checks the spans that each step leaves.

use actrix_client::{Connection, Credential};
use base64::{Engine, prelude::BASE64_STANDARD};

use super::receiver::{CLIENT_SPAN_ID, Receiver};
use crate::{
    actors::{TypeNamer, deliver_signal, sealed_type, signed_type},
    cli::Cli,
    endpoint::Endpoint,
    wait::eventually,
};

/// How much of a binary secret is searched for. As a multiple of 3, it needs no base64 padding.
const SECRET_PREFIX_BYTES: usize = 18;

/// The names of the spans that one request for a credential leaves.
struct RequestSpans {
    /// The span in which signaling serves the actor.
    in_signaling: &'static str,
    /// The method of ais's `Issuer` service that signaling calls.
    issuer_method: &'static str,
}

/// How the actors of one SDK generation are named, and which spans they cause.
struct Generation {
    type_named: TypeNamer,
    register: RequestSpans,
    renew: RequestSpans,
}

const SIGNED: Generation = Generation {
    type_named: signed_type,
    register: RequestSpans {
        in_signaling: "POST /ais/register",
        issuer_method: "RegisterSigned",
    },
    renew: RequestSpans {
        in_signaling: "POST /ais/renew",
        issuer_method: "RenewSigned",
    },
};

const SEALED: Generation = Generation {
    type_named: sealed_type,
    register: RequestSpans {
        in_signaling: "register",
        issuer_method: "RegisterSealed",
    },
    renew: RequestSpans {
        in_signaling: "renew",
        issuer_method: "RenewSealed",
    },
};

/// Runs the suite through two signaling replicas, and asserts that no span holds a secret.
///
/// It gives the secrets that were used, so that the test can search logs and metrics for them too.
pub async fn suite(endpoints: &[Endpoint; 2], cli: &Cli, receiver: &Receiver) -> Vec<String> {
    let mut secrets = vec![endpoints[0].secret.clone()];
    for generation in [SIGNED, SEALED] {
        secrets.extend(trace_actors(&generation, endpoints, receiver).await);
    }
    trace_key_rotation(cli, receiver).await;

    let exported = receiver.text();
    for secret in &secrets {
        assert!(!exported.contains(secret), "a span holds a secret");
    }
    secrets
}

/// Has an actor register, renew, signal another replica's actor and reconnect, all in one trace.
///
/// It gives the secrets that the actor held before and after it renewed.
async fn trace_actors(
    generation: &Generation,
    endpoints: &[Endpoint; 2],
    receiver: &Receiver,
) -> Vec<String> {
    let trace_id = hex::encode(rand::random::<[u8; 16]>());
    let caller_endpoint = within_trace(&endpoints[0], &trace_id);

    let caller_type = (generation.type_named)("traced-caller");
    let callee_type = (generation.type_named)("traced-callee");
    let mut caller = caller_endpoint.actor(&caller_type).await;
    let mut callee = endpoints[1].callee(&callee_type, &caller_type).await;
    let mut secrets = secrets_of(&caller);

    caller.renew().await.unwrap();
    deliver_signal(&mut caller, &mut callee).await.unwrap();
    caller.reconnect().await.unwrap();
    secrets.extend(secrets_of(&caller));

    for request in [&generation.register, &generation.renew] {
        let served = format!("signaling: {}", request.in_signaling);
        let called = format!("signaling: Issuer/{}", request.issuer_method);
        let issued = format!("ais: Issuer/{}", request.issuer_method);
        receiver
            .expect(&[&trace_id, &served, &called, &issued])
            .await;
    }
    receiver
        .expect(&[&trace_id, "signaling: relay", "signaling: deliver relay"])
        .await;

    secrets
}

/// Rotates the key, and checks the spans of the rotation and of the services' key fetches.
async fn trace_key_rotation(cli: &Cli, receiver: &Receiver) {
    cli.ok("keys rotate");

    let rotation = [
        "ais: Admin/RotateKey",
        "ais: Keys/Replace",
        "ks: Keys/Replace",
    ];
    receiver.expect(&rotation).await;

    let signing_key_fetch = [
        "ais: fetch key",
        "ais: Keys/GetSigning",
        "ks: Keys/GetSigning",
    ];
    receiver.expect(&signing_key_fetch).await;

    // Replicas that share Redis may all find a key there that another has fetched, so a fetch by
    // any service counts.
    let is_verifying_key_fetch = |lineage: &String| {
        lineage.contains(": fetch key > ")
            && lineage.ends_with("Keys/GetVerifying > ks: Keys/GetVerifying")
    };
    eventually("a verifier's key fetch is traced", async || {
        receiver.lineages().iter().any(is_verifying_key_fetch)
    })
    .await;
}

/// The same endpoint, with a client whose requests all continue the given trace.
fn within_trace(endpoint: &Endpoint, trace_id: &str) -> Endpoint {
    let traceparent = format!("00-{trace_id}-{CLIENT_SPAN_ID}-01");
    Endpoint {
        mesh: endpoint.mesh.clone().traced(&traceparent),
        ..endpoint.clone()
    }
}

/// What an actor must keep to itself, in each form in which a span or a log line might show it.
pub fn secrets_of(actor: &Connection) -> Vec<String> {
    let identity = actor.identity();
    let proof = match &identity.credential {
        Credential::Sealed { token, .. } => token,
        Credential::Signed { signature, .. } => signature,
    };

    let mut secrets = Vec::new();
    for bytes in [proof, &identity.renewal_token] {
        // A sealed actor has no renewal token.
        if bytes.is_empty() {
            continue;
        }
        let prefix = &bytes[..SECRET_PREFIX_BYTES];
        secrets.push(BASE64_STANDARD.encode(prefix));
        secrets.push(hex::encode(prefix));
        secrets.push(format!("{prefix:?}").replace(['[', ']'], ""));
    }
    secrets.push(identity.turn_password.clone());
    secrets
}
