//! Two nodes of the actr 0.1 SDK. Each line of standard input makes one find the other and call it.
//!
//! Usage: `sealed-peer MESH [CALLER_MESH]`, where a mesh is the line that `actrix-mesh dev --json` prints. All traffic
//! is forced through its TURN relay. Each outcome is one line of JSON on standard output.

use actr_config::ConfigParser;
use actr_framework::{Context, MessageDispatcher, Workload};
use actr_protocol::{ActorResult, ActrType, PayloadType, RpcEnvelope};
use actr_runtime::{ActrRef, ActrSystem};
use anyhow::{Context as _, Result};
use bytes::Bytes;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};

const ECHO: &str = "echo.Echo";
/// This SDK calls other nodes only from inside a handler.
const CALL_ECHO: &str = "caller.CallEcho";

struct Peer;

impl Workload for Peer {
    type Dispatcher = Self;
}

#[async_trait::async_trait]
impl MessageDispatcher for Peer {
    type Workload = Self;

    async fn dispatch<C: Context>(
        _: &Self,
        envelope: RpcEnvelope,
        context: &C,
    ) -> ActorResult<Bytes> {
        let payload = envelope.payload.unwrap_or_default();
        if envelope.route_key == ECHO {
            return Ok(payload);
        }
        let echo = ActrType {
            manufacturer: "acme".into(),
            name: "echo".into(),
        };
        context
            .call_raw(
                &context.discover_route_candidate(&echo).await?,
                ECHO,
                payload,
            )
            .await
    }
}

async fn start(mesh: &str, name: &str, admits: &str) -> Result<ActrRef<Peer>> {
    let mesh: Value = serde_json::from_str(mesh)?;
    let text = |field: &str| {
        mesh[field]
            .as_str()
            .with_context(|| format!("the mesh has no {field}"))
    };
    let (url, secret, turn, realm) = (
        text("signaling_url")?,
        text("realm_secret")?,
        text("turn_url")?,
        &mesh["realm_id"],
    );
    let config = format!(
        r#"
        edition = 1
        package = {{ name = "{name}", actr_type = {{ manufacturer = "acme", name = "{name}" }} }}
        acl.rules = [{{ permission = "allow", types = ["acme+{admits}"] }}]
        system.signaling.url = "{url}?realm_secret={secret}"
        system.deployment.realm = {realm}
        system.webrtc = {{ turn_urls = ["{turn}"], force_relay = true }}
        "#
    );
    let directory = tempfile::tempdir()?;
    let file = directory.path().join("Actr.toml");
    std::fs::write(&file, config)?;
    Ok(ActrSystem::new(ConfigParser::from_file(&file)?)
        .await?
        .attach(Peer)
        .start()
        .await?)
}

#[tokio::main]
async fn main() -> Result<()> {
    let filter = tracing_subscriber::EnvFilter::from_default_env();
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .init();
    let meshes: Vec<String> = std::env::args().skip(1).collect();
    let (first, last) = meshes
        .first()
        .zip(meshes.last())
        .context("usage: sealed-peer MESH [CALLER_MESH]")?;
    let _echo = start(first, "echo", "caller").await?;
    let caller = start(last, "caller", "echo").await?;
    println!("{}", json!({ "ready": true }));

    let mut lines = BufReader::new(tokio::io::stdin()).lines();
    while let Some(line) = lines.next_line().await? {
        let outcome = match caller
            .call_raw(
                CALL_ECHO.into(),
                line.into(),
                30_000,
                PayloadType::RpcReliable,
            )
            .await
        {
            Ok(reply) => {
                json!({ "reply": String::from_utf8_lossy(&reply), "caller": caller.actor_id().serial_number })
            }
            Err(error) => json!({ "error": error.to_string() }),
        };
        println!("{outcome}");
    }
    Ok(())
}
