//! Two nodes. Each line of standard input makes one find the other and call it over WebRTC.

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
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::{Mesh, acme};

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

/// Answers each request with itself, and notes whether its connection is relayed.
#[derive(Clone, Default)]
struct Echo {
    relayed: Arc<Mutex<Option<bool>>>,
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

fn config(
    mesh: &Mesh,
    name: &str,
    acl: Option<Acl>,
    relayed: bool,
    directory: &Path,
) -> Result<RuntimeConfig> {
    let mut webrtc = WebRtcConfig::default();
    if relayed {
        webrtc.ice_transport_policy = IceTransportPolicy::Relay;
        webrtc.ice_servers = vec![IceServer {
            urls: vec![mesh.text("turn_url")],
            username: None,
            credential: None,
        }];
    }
    Ok(RuntimeConfig {
        package: PackageInfo {
            name: name.into(),
            actr_type: acme(name),
            description: None,
            authors: vec![],
            license: None,
        },
        signaling_url: mesh.text("signaling_url").parse()?,
        ais_endpoint: mesh.text("ais_url"),
        realm: mesh.realm(),
        realm_secret: Some(mesh.text("realm_secret")),
        acl,
        webrtc,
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

async fn start(config: RuntimeConfig, workload: Echo) -> Result<ActrRef> {
    let hyper = Hyper::new(HyperConfig::new(
        &config.config_dir,
        Arc::new(StaticTrust::dev_only()),
    ))
    .await?;
    let ais = config.ais_endpoint.clone();
    Ok(Node::from_hyper(hyper, config)
        .link(workload)
        .await?
        .register(&ais)
        .await?
        .start()
        .await?)
}

async fn call(caller: &ActrRef, text: String) -> ActorResult<(u64, String)> {
    let echo = caller
        .discover_route_candidates(&acme("echo"), 1)
        .await?
        .remove(0);
    Ok((
        echo.serial_number,
        caller.call_remote(echo, Text { text }).await?.text,
    ))
}

pub async fn run(echo_mesh: &Mesh, caller_mesh: &Mesh, relayed: bool) -> Result<()> {
    let (echo_directory, caller_directory) = (tempfile::tempdir()?, tempfile::tempdir()?);
    // Only the callee needs a rule: whoever it admits may be answered.
    let admit_callers = AclRule {
        permission: acl_rule::Permission::Allow.into(),
        from_type: acme("caller"),
        source_realm: Some(acl_rule::SourceRealm::RealmId(caller_mesh.realm().realm_id)),
    };
    let acl = Some(Acl {
        rules: vec![admit_callers],
    });
    let workload = Echo::default();
    let _echo = start(
        config(echo_mesh, "echo", acl, relayed, echo_directory.path())?,
        Echo::default(),
    )
    .await?;
    let caller = start(
        config(
            caller_mesh,
            "caller",
            None,
            relayed,
            caller_directory.path(),
        )?,
        workload.clone(),
    )
    .await?;
    println!("{}", json!({ "ready": true }));

    let mut lines = BufReader::new(tokio::io::stdin()).lines();
    while let Some(line) = lines.next_line().await? {
        let outcome: Value = match call(&caller, line).await {
            Ok((echo, reply)) => {
                json!({ "reply": reply, "echo": echo, "relayed": *workload.relayed.lock().unwrap() })
            }
            Err(error) => json!({ "error": error.to_string() }),
        };
        println!("{outcome}");
    }
    Ok(())
}
