//! The health and key routes that actrix has on its one port, for the scripts that wait for them.
//!
//! The answers have actrix's shapes, and say only whether a part works. The causes name addresses
//! inside the cluster, and are for `actrix-mesh status`.

use std::{sync::Arc, time::Duration};

use actrix_identity::{KeyId, KeyInfo};
use actrix_proto::mesh::IssuerHealth;
use axum::{Json, Router, extract::State, http::StatusCode, routing::get};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::Serialize;
use tokio::{sync::Mutex, time::Instant};
use tower_http::cors::{Any, CorsLayer};

use crate::parts::Parts;

/// For how long one answer of ais serves. So no flood of requests here reaches ais.
const ISSUER_HEALTH_TTL: Duration = Duration::from_secs(1);
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Answers the routes from this replica's state, and from a recent answer of ais.
struct Probes {
    parts: Arc<Parts>,
    /// This is locked while ais is being asked, so that only one request asks.
    last_answer: Mutex<Option<IssuerAnswer>>,
}

struct IssuerAnswer {
    received_at: Instant,
    /// If ais did not answer, this says that nothing works.
    health: IssuerHealth,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Healthy,
    Unhealthy,
    /// This is the word of `/ais/health` for anything but healthy.
    Degraded,
}

/// The answer of `/health`.
#[derive(Serialize)]
struct MeshHealth {
    status: Verdict,
    node: &'static str,
    version: &'static str,
    services: ServiceVerdicts,
}

#[derive(Serialize)]
struct ServiceVerdicts {
    signaling: Verdict,
    ais: Verdict,
    /// This is actrix's name for ks, the key server.
    signer: Verdict,
}

/// The answer of `/ais/health`.
#[derive(Serialize)]
struct AisHealth {
    service: &'static str,
    version: &'static str,
    status: Verdict,
    database: Verdict,
    ks_service: Verdict,
    key_cache: KeyHealth,
}

#[derive(Serialize)]
struct KeyHealth {
    status: Verdict,
    key_id: Option<u32>,
    /// The seconds until the current key expires, if it ever does.
    expires_in: Option<u64>,
}

/// The answer of `/ais/current-key` and of `/ais/signing-pubkey`.
#[derive(Serialize)]
#[serde(tag = "status", rename_all = "lowercase")]
enum KeyAnswer {
    Success {
        key_id: u32,
        /// The Ed25519 public key, in base64.
        #[serde(skip_serializing_if = "Option::is_none")]
        pubkey: Option<String>,
    },
    Error {
        message: String,
    },
}

/// The routes, which pages of any origin may read.
pub(super) fn routes(parts: Arc<Parts>) -> Router {
    let probes = Probes {
        parts,
        last_answer: Mutex::default(),
    };
    Router::new()
        .route("/health", get(mesh_health))
        .route("/signaling/health", get(signaling_health))
        .route("/ais/health", get(ais_health))
        .route("/ais/current-key", get(current_key))
        .route("/ais/signing-pubkey", get(signing_public_key))
        .layer(CorsLayer::new().allow_origin(Any))
        .with_state(Arc::new(probes))
}

impl Verdict {
    fn of(works: bool) -> Self {
        if works {
            Self::Healthy
        } else {
            Self::Unhealthy
        }
    }
}

impl Probes {
    async fn issuer_health(&self) -> IssuerHealth {
        let mut last_answer = self.last_answer.lock().await;
        if let Some(answer) = last_answer.as_ref()
            && answer.received_at.elapsed() < ISSUER_HEALTH_TTL
        {
            return answer.health;
        }

        let health = self.parts.ais.health().await.unwrap_or_default();
        *last_answer = Some(IssuerAnswer {
            received_at: Instant::now(),
            health,
        });
        health
    }

    fn current_key(&self) -> Option<KeyInfo> {
        self.parts.verifier.current_key(self.parts.clock.now())
    }

    /// The key with which a registration would be answered now, or the reason why it would fail.
    async fn issuing_key(&self) -> Result<KeyId, KeyAnswer> {
        let error = |message: &str| KeyAnswer::Error {
            message: message.to_owned(),
        };
        if !self.issuer_health().await.database_works {
            return Err(error("ais, or its database, cannot be reached"));
        }
        let key = self
            .current_key()
            .ok_or_else(|| error("there is no current key"))?;
        Ok(key.id)
    }
}

/// Scripts read only the status, which is 200 exactly while this replica takes connections.
async fn signaling_health(State(probes): State<Arc<Probes>>) -> (StatusCode, String) {
    let readiness = probes.parts.lifecycle.readiness();
    let status = if readiness.is_ready() {
        StatusCode::OK
    } else {
        StatusCode::SERVICE_UNAVAILABLE
    };
    (status, format!("signaling is {readiness}\n"))
}

async fn mesh_health(State(probes): State<Arc<Probes>>) -> Json<MeshHealth> {
    let issuer = probes.issuer_health().await;
    let signaling_works = probes.parts.lifecycle.is_ready();
    let ais_works = issuer.database_works && probes.current_key().is_some();

    Json(MeshHealth {
        status: Verdict::of(signaling_works && ais_works && issuer.ks_works),
        node: "actrix-mesh",
        version: VERSION,
        services: ServiceVerdicts {
            signaling: Verdict::of(signaling_works),
            ais: Verdict::of(ais_works),
            signer: Verdict::of(issuer.ks_works),
        },
    })
}

async fn ais_health(State(probes): State<Arc<Probes>>) -> Json<AisHealth> {
    let issuer = probes.issuer_health().await;
    let key = probes.current_key();
    let key_expiry = key.and_then(|key| key.expires_at);
    let now = probes.parts.clock.now();

    let status = if issuer.database_works && issuer.ks_works && key.is_some() {
        Verdict::Healthy
    } else {
        Verdict::Degraded
    };
    Json(AisHealth {
        service: "ais",
        version: VERSION,
        status,
        database: Verdict::of(issuer.database_works),
        ks_service: Verdict::of(issuer.ks_works),
        key_cache: KeyHealth {
            status: Verdict::of(key.is_some()),
            key_id: key.map(|key| key.id.0),
            expires_in: key_expiry.map(|expiry| expiry.since(now).as_secs()),
        },
    })
}

async fn current_key(State(probes): State<Arc<Probes>>) -> Json<KeyAnswer> {
    Json(match probes.issuing_key().await {
        Ok(id) => KeyAnswer::Success {
            key_id: id.0,
            pubkey: None,
        },
        Err(error) => error,
    })
}

async fn signing_public_key(State(probes): State<Arc<Probes>>) -> Json<KeyAnswer> {
    let id = match probes.issuing_key().await {
        Ok(id) => id,
        Err(error) => return Json(error),
    };
    Json(match probes.parts.verifier.public_key(id).await {
        Ok(public_key) => KeyAnswer::Success {
            key_id: id.0,
            pubkey: Some(BASE64_STANDARD.encode(public_key)),
        },
        Err(refusal) => KeyAnswer::Error {
            message: refusal.message.into_owned(),
        },
    })
}
