//! Two nodes of the published actr 0.1 SDK: one that echoes, and one that calls it.
//!
//! Usage: `sealed-peer MESH [CALLER_MESH]`, where a mesh is the line that `actrix-mesh dev --json`
//! prints. All traffic between the nodes is forced through the mesh's TURN relay.
//!
//! Each line of standard input makes the caller find the echo node and send it that line. Each
//! outcome is one line of JSON on standard output.

use actr_config::ConfigParser;
use actr_framework::{Context, MessageDispatcher, Workload};
use actr_protocol::{ActorResult, ActrType, PayloadType, RpcEnvelope};
use actr_runtime::{ActrRef, ActrSystem};
use anyhow::{Context as _, Result, bail};
use bytes::Bytes;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tracing_subscriber::EnvFilter;

const USAGE: &str = "usage: sealed-peer MESH [CALLER_MESH]";

/// The route on which the echo node answers a request with itself.
const ECHO_ROUTE: &str = "echo.Echo";
/// The route that makes the caller call the echo node. This SDK calls only from inside a handler.
const CALL_ECHO_ROUTE: &str = "caller.CallEcho";

/// The workload of both nodes, which serves both routes.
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
        if envelope.route_key == ECHO_ROUTE {
            return Ok(payload);
        }

        let echo_type = ActrType {
            manufacturer: "acme".into(),
            name: "echo".into(),
        };
        let echo = context.discover_route_candidate(&echo_type).await?;
        context.call_raw(&echo, ECHO_ROUTE, payload).await
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::from_default_env())
        .with_writer(std::io::stderr)
        .init();

    let meshes: Vec<String> = std::env::args().skip(1).collect();
    let Some(echo_mesh) = meshes.first() else {
        bail!(USAGE);
    };
    let caller_mesh = meshes.last().unwrap_or(echo_mesh);

    let _echo = start_node(echo_mesh, "echo", "caller").await?;
    let caller = start_node(caller_mesh, "caller", "echo").await?;
    println!("{}", json!({ "ready": true }));

    let mut lines = BufReader::new(tokio::io::stdin()).lines();
    while let Some(line) = lines.next_line().await? {
        let outcome = call_echo(&caller, line).await;
        println!("{outcome}");
    }
    Ok(())
}

/// Starts a node of the type `acme+<name>`, which admits nodes of the type `acme+<admits>`.
async fn start_node(mesh: &str, name: &str, admits: &str) -> Result<ActrRef<Peer>> {
    let mesh: Value = serde_json::from_str(mesh)?;

    let directory = tempfile::tempdir()?;
    let config_file = directory.path().join("Actr.toml");
    std::fs::write(&config_file, config_text(&mesh, name, admits)?)?;
    let config = ConfigParser::from_file(&config_file)?;

    let system = ActrSystem::new(config).await?;
    let node = system.attach(Peer).start().await?;
    Ok(node)
}

/// The content of a node's `Actr.toml`.
fn config_text(mesh: &Value, name: &str, admits: &str) -> Result<String> {
    let signaling_url = text_field(mesh, "signaling_url")?;
    let realm_secret = text_field(mesh, "realm_secret")?;
    let turn_url = text_field(mesh, "turn_url")?;
    let realm = &mesh["realm_id"];

    Ok(format!(
        r#"
        edition = 1
        package = {{ name = "{name}", actr_type = {{ manufacturer = "acme", name = "{name}" }} }}
        acl.rules = [{{ permission = "allow", types = ["acme+{admits}"] }}]
        system.signaling.url = "{signaling_url}?realm_secret={realm_secret}"
        system.deployment.realm = {realm}
        system.webrtc = {{ turn_urls = ["{turn_url}"], force_relay = true }}
        "#
    ))
}

fn text_field<'a>(mesh: &'a Value, field: &str) -> Result<&'a str> {
    let text = mesh[field].as_str();
    text.with_context(|| format!("the mesh has no {field}"))
}

/// Has the caller send `text` to the echo node, and describes the outcome.
async fn call_echo(caller: &ActrRef<Peer>, text: String) -> Value {
    let timeout_millis = 30_000;
    let call = caller.call_raw(
        CALL_ECHO_ROUTE.into(),
        text.into(),
        timeout_millis,
        PayloadType::RpcReliable,
    );

    match call.await {
        Ok(reply) => json!({
            "reply": String::from_utf8_lossy(&reply),
            "caller": caller.actor_id().serial_number,
        }),
        Err(error) => json!({ "error": error.to_string() }),
    }
}
