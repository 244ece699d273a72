//! Runs two nodes: one that echoes, and one that calls it over WebRTC.
//!
//! Each line of standard input makes the caller find the echo node and send it that line.

use std::{
    path::Path,
    sync::{Arc, Mutex},
};

use actr_config::{
    IceServer, IceTransportPolicy, ObservabilityConfig, PackageInfo, RuntimeConfig, WebRtcConfig,
};
use actr_framework::{Bytes, Context, MessageDispatcher, PeerEvent, Workload};
use actr_hyper::{ActrRef, Hyper, HyperConfig, Node, StaticTrust};
use actr_protocol::{Acl, AclRule, ActorResult, RpcEnvelope, RpcRequest, acl_rule};
use anyhow::Result;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::mesh::{Mesh, actor_type};

const ECHO_NAME: &str = "echo";
const CALLER_NAME: &str = "caller";

/// The way that the WebRTC traffic between the two nodes takes.
#[derive(Clone, Copy)]
pub enum TrafficPath {
    /// It goes straight from node to node.
    Direct,
    /// It is forced through the mesh's TURN relay.
    Relayed,
}

/// The echo node's request, which is also its response.
#[derive(Clone, PartialEq, prost::Message)]
struct Text {
    #[prost(string, tag = "1")]
    text: String,
}

impl RpcRequest for Text {
    type Response = Self;

    fn route_key() -> &'static str {
        "echo.Echo"
    }
}

/// The workload of both nodes, which answers each request with itself.
#[derive(Clone, Default)]
struct Echo {
    /// Whether the latest WebRTC connection is relayed, once the SDK has said so. Clones share it.
    relayed: Arc<Mutex<Option<bool>>>,
}

impl Echo {
    fn is_relayed(&self) -> Option<bool> {
        *self.relayed.lock().unwrap()
    }
}

#[async_trait::async_trait]
impl Workload for Echo {
    type Dispatcher = Self;

    async fn on_webrtc_connected<C: Context>(&self, _: &C, event: &PeerEvent) {
        *self.relayed.lock().unwrap() = event.relayed;
    }
}

#[async_trait::async_trait]
impl MessageDispatcher for Echo {
    type Workload = Self;

    async fn dispatch<C: Context>(_: &Self, envelope: RpcEnvelope, _: &C) -> ActorResult<Bytes> {
        Ok(envelope.payload.unwrap_or_default())
    }
}

/// Starts both nodes, and prints the outcome of one call for each line of standard input.
pub async fn run(echo_mesh: &Mesh, caller_mesh: &Mesh, path: TrafficPath) -> Result<()> {
    // Only the echo node needs an ACL. Once that has let a caller in, the node can reply to it.
    let echo_directory = tempfile::tempdir()?;
    let mut echo_config = node_config(echo_mesh, ECHO_NAME, path, echo_directory.path())?;
    echo_config.acl = Some(admit_callers(caller_mesh.realm_id));
    let _echo = start_node(echo_config, Echo::default()).await?;

    let caller_directory = tempfile::tempdir()?;
    let caller_config = node_config(caller_mesh, CALLER_NAME, path, caller_directory.path())?;
    let caller_workload = Echo::default();
    let caller = start_node(caller_config, caller_workload.clone()).await?;

    println!("{}", json!({ "ready": true }));

    let mut lines = BufReader::new(tokio::io::stdin()).lines();
    while let Some(line) = lines.next_line().await? {
        let outcome = match call_echo(&caller, line).await {
            Ok(reply) => json!({
                "reply": reply.text,
                "echo": reply.echo_serial_number,
                "relayed": caller_workload.is_relayed(),
            }),
            Err(error) => json!({ "error": error.to_string() }),
        };
        println!("{outcome}");
    }
    Ok(())
}

/// An ACL that admits the callers of one realm.
fn admit_callers(realm_id: u32) -> Acl {
    let rule = AclRule {
        permission: acl_rule::Permission::Allow.into(),
        from_type: actor_type(CALLER_NAME),
        source_realm: Some(acl_rule::SourceRealm::RealmId(realm_id)),
    };
    Acl { rules: vec![rule] }
}

/// The configuration of a node of the type `acme:<name>:1.0.0`, which has no ACL.
fn node_config(
    mesh: &Mesh,
    name: &str,
    path: TrafficPath,
    directory: &Path,
) -> Result<RuntimeConfig> {
    Ok(RuntimeConfig {
        package: PackageInfo {
            name: name.into(),
            actr_type: actor_type(name),
            description: None,
            authors: vec![],
            license: None,
        },
        signaling_url: mesh.signaling_url.parse()?,
        ais_endpoint: mesh.ais_url.clone(),
        realm: mesh.realm(),
        realm_secret: Some(mesh.realm_secret.clone()),
        acl: None,
        webrtc: webrtc_config(mesh, path),
        visible_in_discovery: true,
        mailbox_path: None,
        scripts: Default::default(),
        websocket_listen_port: None,
        websocket_advertised_host: None,
        observability: ObservabilityConfig {
            filter_level: "warn".into(),
            tracing_enabled: false,
            tracing_endpoint: String::new(),
            tracing_service_name: name.into(),
        },
        config_dir: directory.to_owned(),
        trust: vec![],
        package_path: None,
        web: None,
    })
}

fn webrtc_config(mesh: &Mesh, path: TrafficPath) -> WebRtcConfig {
    let mut config = WebRtcConfig::default();
    if let TrafficPath::Relayed = path {
        config.ice_transport_policy = IceTransportPolicy::Relay;
        // The SDK uses the TURN credential that it is given when it registers.
        config.ice_servers = vec![IceServer {
            urls: vec![mesh.turn_url.clone()],
            username: None,
            credential: None,
        }];
    }
    config
}

/// Registers a node with ais, and connects it to signaling.
async fn start_node(config: RuntimeConfig, workload: Echo) -> Result<ActrRef> {
    let trust = Arc::new(StaticTrust::dev_only());
    let hyper = Hyper::new(HyperConfig::new(&config.config_dir, trust)).await?;
    let ais_url = config.ais_endpoint.clone();

    let node = Node::from_hyper(hyper, config).link(workload).await?;
    let registered = node.register(&ais_url).await?;
    let running = registered.start().await?;
    Ok(running)
}

/// What came back from a call.
struct Reply {
    /// The serial number of the echo node that answered.
    echo_serial_number: u64,
    text: String,
}

/// Discovers an echo node, and sends it `text`.
async fn call_echo(caller: &ActrRef, text: String) -> ActorResult<Reply> {
    let echo_type = actor_type(ECHO_NAME);
    let mut candidates = caller.discover_route_candidates(&echo_type, 1).await?;
    let echo = candidates.remove(0);
    let echo_serial_number = echo.serial_number;

    let response = caller.call_remote(echo, Text { text }).await?;
    Ok(Reply {
        echo_serial_number,
        text: response.text,
    })
}
