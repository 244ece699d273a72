//! `dev`: every service in one process, still talking over gRPC.

use std::{
    fs,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    path::{self, Path},
    time::Duration,
};

use actrix_host::replace_private;
use actrix_rpc::Party;
use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::{
    Global,
    operate::console_link,
    output::say,
    process::{self, HASTE, Services},
    secrets,
    services::bind_exactly,
    settings::{Setting, Settings, Sources},
    storage,
};

/// In the data directory: how other commands reach this `dev`, and the line that `--json` prints.
pub(crate) const SETTINGS_FILE: &str = "dev.toml";
const ANNOUNCEMENT_FILE: &str = "dev.json";

const PARTIES: [Party; 5] = [
    Party::Ks,
    Party::Ais,
    Party::Signaling,
    Party::Turn,
    Party::Console,
];
pub(crate) const TURN_PORT: u16 = 3478;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The public port [default: 127.0.0.1:8080]. With port 0, every listener takes a free one
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// The STUN and TURN port [default: 3478 on the same address]
    #[arg(long, value_name = "ADDR")]
    turn_listen: Option<String>,
}

fn sources(arguments: &Arguments, global: &Global, data_dir: &Path) -> Result<Sources> {
    let mut sources = global.sources()?;
    for (key, value, flag) in [
        ("signaling.listen", &arguments.listen, "--listen"),
        ("turn.listen", &arguments.turn_listen, "--turn-listen"),
    ] {
        value
            .as_ref()
            .map(|value| sources.give(key, value, flag))
            .transpose()?;
    }
    let public = sources.resolve()?.signaling_listen;
    // The SDKs relay over IPv4 only.
    let twin = match public.ip() {
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Some(Ipv4Addr::UNSPECIFIED.into()),
        IpAddr::V6(Ipv6Addr::LOCALHOST) => Some(Ipv4Addr::LOCALHOST.into()),
        _ => None,
    };
    let relay =
        |ip| SocketAddr::new(ip, if public.port() == 0 { 0 } else { TURN_PORT }).to_string();
    sources.suggest(
        "turn.listen",
        Vec::from_iter(twin.into_iter().chain([public.ip()]).map(relay)).join(","),
    );
    sources.suggest_data_dir(data_dir);
    sources.suggest("ais.first_realm", "on");
    sources.suggest("shutdown.deadline", "5s");
    Ok(sources)
}

/// Where a client on this machine finds a listener.
fn reachable(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => (Ipv4Addr::LOCALHOST, address.port()).into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => (Ipv6Addr::LOCALHOST, address.port()).into(),
        _ => address,
    }
}

impl Settings {
    /// Points the services, and later the other commands, at the ports that were bound.
    fn point_at_listeners(&mut self) {
        let secure = |tls_dir: &Option<_>| if tls_dir.is_some() { "s" } else { "" };
        self.ks_address = reachable(self.ks_listen).to_string();
        self.ais_address = reachable(self.ais_listen).to_string();
        self.signaling_address = reachable(self.signaling_grpc_listen).to_string();
        self.turn_address = reachable(self.turn_grpc_listen).to_string();
        self.public_signaling_url = Some(format!(
            "ws{}://{}/signaling/ws",
            secure(&self.signaling_tls_dir),
            reachable(self.signaling_listen)
        ));
        self.public_turn_url = Some(format!("turn:{}", reachable(self.turn_listen[0])));
        self.public_console_url = format!(
            "http{}://{}",
            secure(&self.console_tls_dir),
            reachable(self.console_listen)
        );
    }

    fn for_other_commands(&self) -> Result<String> {
        let absolute = |path: &Path| path::absolute(path).map(|path| path.show());
        // A PostgreSQL URL holds a password, and the commands that read this need only know that it is one.
        let store = |of_ks| {
            Ok::<_, anyhow::Error>(match self.store(of_ks)?.directory() {
                Some(directory) => {
                    format!("sqlite:{}", path::absolute(directory)?.display()).show()
                }
                None => "postgres://elsewhere".into(),
            })
        };
        let mut values = vec![
            ("ks.address", self.ks_address.show()),
            ("ais.address", self.ais_address.show()),
            ("signaling.address", self.signaling_address.show()),
            ("turn.address", self.turn_address.show()),
            ("public.signaling_url", self.public_signaling_url.show()),
            ("public.turn_url", self.public_turn_url.show()),
            ("public.console_url", self.public_console_url.show()),
            ("store.url", store(false)?),
            ("ks.store_url", store(true)?),
        ];
        for (key, path) in [
            ("secrets.dir", &self.secrets_dir),
            ("hops.tls_dir", &self.hops_tls_dir),
            ("public.ca_file", &self.public_ca_file),
        ] {
            values.extend(
                path.as_deref()
                    .map(absolute)
                    .transpose()?
                    .map(|path| (key, path)),
            );
        }
        Ok(values.iter().fold(
            "# Written by `actrix-mesh dev` at each start, for the other commands.\n".into(),
            |text, (key, value)| format!("{text}{key} = {value}\n"),
        ))
    }
}

fn announcement(settings: &Settings, realm_secret: &str) -> Value {
    json!({
        "signaling_url": settings.public_signaling_url,
        "ais_url": crate::check::ais_url(settings.public_signaling_url.as_deref().unwrap_or("")),
        "turn_url": settings.public_turn_url,
        "ops_url": format!("http://{}", reachable(settings.ops_listen)),
        "grpc": { "ks": settings.ks_address, "ais": settings.ais_address, "signaling": settings.signaling_address },
        "realm_id": 1,
        "realm_secret": realm_secret,
    })
}

fn welcome(announced: &Value, settings: &Settings, global: &Global) -> Result<String> {
    let field = |name: &str| announced[name].as_str().unwrap_or("").to_owned();
    let program = std::env::args().next().unwrap_or("actrix-mesh".into());
    let place = global.data_dir.as_ref().map_or(String::new(), |dir| {
        format!(" --data-dir {}", dir.display())
    });
    Ok(format!(
        "
Actrix Mesh is ready.

  signaling   {}
  AIS         {}
  TURN        {}
  realm       1, with the secret {}
  console     {}
  metrics     {}/metrics

Try, in another terminal:

  {program} check{place}
  {program} realm create NAME{place}
",
        field("signaling_url"),
        field("ais_url"),
        field("turn_url"),
        field("realm_secret"),
        console_link(settings)?,
        field("ops_url"),
    ))
}

pub(crate) async fn run(arguments: Arguments, global: &Global) -> Result<()> {
    let data_dir = global.data_dir();
    let sources = sources(&arguments, global, &data_dir)?;
    let mut settings = sources.resolve()?;
    if settings
        .turn_listen
        .iter()
        .chain(&settings.turn_tls_listen)
        .chain([&settings.signaling_listen])
        .all(|address| address.ip().is_loopback())
    {
        settings.turn_allowed_peers.extend(
            ["127.0.0.0/8", "::1/128"]
                .into_iter()
                .filter_map(ipnet::IpNet::parse),
        );
    }
    let (telemetry, mut signals) = process::prepare(&PARTIES, &settings)?;
    let all_free = settings.signaling_listen.port() == 0;
    // Nobody has to know the internal ports, so one that was not asked for gives way to a free one.
    let bind = |setting, address: &mut SocketAddr| {
        let usual = (!all_free || sources.has(setting)).then(|| bind_exactly(setting, address));
        usual
            .filter(|bound| bound.is_ok() || sources.has(setting))
            .unwrap_or_else(|| {
                address.set_port(0);
                bind_exactly(setting, address)
            })
    };
    let mut first_start = true;
    loop {
        let _in_use = storage::claim(&data_dir, &settings).await?;
        secrets::fill(&settings.secrets()?)?;
        let (services, bound) = Services::bind(&PARTIES, &mut settings, &bind)?;
        settings.point_at_listeners();
        let running = async {
            services.start(bound, &settings).await?;
            let realm_secret = settings
                .secrets()?
                .watch(actrix_identity::FIRST_REALM_SECRET)?;
            let announce = || {
                let announced = announcement(&settings, realm_secret.get().current());
                replace_private(
                    &data_dir.join(ANNOUNCEMENT_FILE),
                    format!("{announced}\n").as_bytes(),
                )
                .map(|()| announced)
            };
            replace_private(
                &data_dir.join(SETTINGS_FILE),
                settings.for_other_commands()?.as_bytes(),
            )?;
            let mut announced = announce()?;
            if std::mem::take(&mut first_start) {
                say!(
                    "{}",
                    if global.json {
                        announced.to_string()
                    } else {
                        welcome(&announced, &settings, global)?
                    }
                );
            }
            while !fs::exists(storage::staged_restore(&data_dir))
                .context("cannot read the data directory")?
            {
                tokio::time::sleep(Duration::from_millis(500)).await;
                if announced["realm_secret"] != realm_secret.get().current() {
                    // A full disk must not stop the mesh; the next round tries again.
                    announced = announce().unwrap_or(announced);
                }
            }
            anyhow::Ok(())
        };
        let stop = tokio::select! {
            restoring = running => restoring.map(|()| None)?,
            stop = signals.next(&settings) => Some(stop),
        };
        tokio::select! {
            () = services.stop(stop.unwrap_or((Duration::ZERO, HASTE))) => {}
            _ = signals.next(&settings) => return Ok(()),
        }
        if stop.is_some() {
            telemetry.flush(HASTE);
            return Ok(());
        }
        // The stopped services let go of their ports and files as their tasks are dropped.
        tokio::time::sleep(HASTE / 2).await;
    }
}
