//! `check`: every flow, as real actors would walk it, one line each.

mod flows;
mod relay;

use std::{process::ExitCode, time::Instant};

use actrix_client::{Generation, Mesh};
use actrix_operator::{Command, KeysCommand, Operator};
use actrix_rpc::Party;
use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

pub(crate) use self::flows::{Pair, fresh_type};
use crate::{
    Global, operate,
    output::{plain, say},
    settings::Settings,
};

/// How to reach a mesh as an actor.
#[derive(clap::Args)]
pub(crate) struct Public {
    /// The signaling URL [default: public.signaling_url, or that of a `dev`]
    #[arg(long, value_name = "URL")]
    signaling_url: Option<String>,
    /// The AIS URL [default: /ais beside the signaling URL]
    #[arg(long, value_name = "URL")]
    ais_url: Option<String>,
    /// The realm to use
    #[arg(long, env = "ACTRIX_REALM", default_value_t = 1, value_name = "ID")]
    pub realm: u32,
    /// Its secret [default: the file realm-1 of secrets.dir]
    #[arg(
        long,
        env = "ACTRIX_REALM_SECRET",
        hide_env_values = true,
        allow_hyphen_values = true,
        value_name = "SECRET"
    )]
    realm_secret: Option<String>,
}

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    public: Public,
    /// turn:HOST:PORT [default: public.turn_url, or that of a `dev`]
    #[arg(long, value_name = "URL")]
    turn_url: Option<String>,
    /// Leave out the one flow that changes the mesh: rotating the key
    #[arg(long)]
    no_rotate: bool,
}

pub(crate) fn ais_url(signaling_url: &str) -> String {
    let base = signaling_url
        .split('?')
        .next()
        .unwrap_or("")
        .trim_end_matches('/')
        .trim_end_matches("/signaling/ws");
    format!("{}/ais", base.replacen("ws", "http", 1))
}

impl Public {
    /// The settings, the mesh, and the realm's secret.
    pub(crate) fn reach(&self, global: &Global) -> Result<(Settings, Mesh, String)> {
        let mut sources = global.sources()?;
        let beside_ais = self.ais_url.as_ref().map(|url| {
            format!(
                "{}/signaling/ws",
                url.trim_end_matches('/')
                    .trim_end_matches("/ais")
                    .replacen("http", "ws", 1)
            )
        });
        self.signaling_url
            .as_ref()
            .or(beside_ais
                .as_ref()
                .filter(|_| !sources.has("public.signaling_url")))
            .map(|url| sources.give("public.signaling_url", url, "--signaling-url"))
            .transpose()?;
        let settings = global.target(sources)?;
        let signaling = settings
            .public_signaling_url
            .as_deref()
            .context("pass --signaling-url, or set public.signaling_url")?;
        let mesh = Mesh::trusting(
            signaling,
            &self.ais_url.clone().unwrap_or_else(|| ais_url(signaling)),
            settings.public_ca_file.as_deref(),
        )?;
        let stored = || {
            Some(
                settings
                    .secrets()
                    .ok()?
                    .watch(actrix_identity::FIRST_REALM_SECRET)
                    .ok()?
                    .get()
                    .current()
                    .to_owned(),
            )
            .filter(|_| self.realm == 1)
        };
        let secret = self
            .realm_secret
            .clone()
            .or_else(stored)
            .unwrap_or_default();
        Ok((settings, mesh, secret))
    }
}

struct Report {
    json: bool,
    lines: Vec<Value>,
}

impl Report {
    async fn flow<T>(
        &mut self,
        name: &str,
        hops: &str,
        flow: impl Future<Output = Result<T>>,
    ) -> Option<T> {
        let started = Instant::now();
        let outcome = flow.await;
        let millis = (started.elapsed().as_secs_f64() * 1e4).round() / 10.0;
        let problem = outcome
            .as_ref()
            .err()
            .map(|error| plain(&format!("{error:#}")));
        let hop = outcome.as_ref().err().map(|error| broken_hop(error, hops));
        if !self.json {
            let cause = hop
                .zip(problem.as_ref())
                .map_or(String::new(), |(hop, problem)| {
                    format!("  at {hop}: {problem}")
                });
            say!(
                "{:6} {name:28} {millis:>8.1} ms{cause}",
                if outcome.is_ok() { "ok" } else { "FAILED" }
            );
        }
        self.lines.push(json!({ "flow": name, "outcome": if outcome.is_ok() { "ok" } else { "failed" }, "millis": millis, "hop": hop, "problem": problem }));
        outcome.ok()
    }

    fn skip(&mut self, name: &str, why: &str) {
        if !self.json {
            say!("{:6} {name:28} not tried: {why}", "-");
        }
        self.lines
            .push(json!({ "flow": name, "outcome": "skipped", "problem": why }));
    }
}

/// The one hop that the error points at, or else all that the flow takes.
fn broken_hop<'a>(error: &anyhow::Error, hops: &'a str) -> &'a str {
    use actrix_client::Error;
    match error.downcast_ref() {
        Some(Error::Unreachable { .. } | Error::Closed { .. }) => "actor → signaling",
        Some(Error::Refused(refusal)) if refusal.code == 503 => match &refusal.message {
            message if message.contains("database") => "ais → database",
            message if message.split_whitespace().any(|word| word == "ks") => "→ ks",
            message if message.contains("ais") => "signaling → ais",
            _ => hops,
        },
        _ => hops,
    }
}

async fn replicas_are_ready(operator: &Operator, service: Party) -> Result<()> {
    let verdicts = operator
        .survey(service)
        .await
        .into_iter()
        .map(|(address, metrics)| {
            let unready = metrics?.unready;
            ensure!(unready.is_empty(), "the replica at {address} is {unready}");
            Ok(())
        });
    // One is enough for the flows, and just after an upgrade DNS still lists those that have gone.
    verdicts.reduce(Result::or).context("it has no replica")?
}

pub(crate) async fn run(arguments: Arguments, global: &Global) -> Result<ExitCode> {
    let (settings, mesh, secret) = arguments.public.reach(global)?;
    let (mut report, operator) = (
        Report {
            json: global.json,
            lines: Vec::new(),
        },
        operate::operator(&settings, global).ok(),
    );
    for service in Party::SERVICES {
        let name = format!("{service} is ready");
        match &operator {
            Some(operator) => {
                _ = report
                    .flow(
                        &name,
                        &format!("operator → {service}"),
                        replicas_are_ready(operator, service),
                    )
                    .await
            }
            None => report.skip(&name, "secrets.dir is not set"),
        }
    }
    let mut pairs = Vec::new();
    for generation in [Generation::Sealed, Generation::Signed] {
        let name = |flow| format!("{} {flow}", generation.name());
        let register = Pair::register(&mesh, generation, arguments.public.realm, &secret);
        let Some(mut pair) = report
            .flow(&name("registration"), "signaling → ais → ks", register)
            .await
        else {
            continue;
        };
        report
            .flow(
                &name("authentication"),
                "signaling",
                pair.authenticate(&mesh),
            )
            .await;
        report.flow(&name("route"), "signaling", pair.route()).await;
        report
            .flow(
                &name("roles and relay"),
                "signaling → signaling",
                pair.relay(),
            )
            .await;
        report
            .flow(&name("renewal"), "signaling → ais", pair.renew())
            .await;
        report
            .flow(&name("reconnection"), "signaling → ais", pair.reconnect())
            .await;
        match arguments
            .turn_url
            .as_ref()
            .or(settings.public_turn_url.as_ref())
        {
            Some(url) => {
                _ = report
                    .flow(
                        &name("TURN"),
                        "actor → turn",
                        relay::exchange(url, pair.identities()),
                    )
                    .await
            }
            None => report.skip(&name("TURN"), "pass --turn-url"),
        }
        pairs.push(pair);
    }
    match operator.filter(|_| !arguments.no_rotate) {
        Some(operator) => {
            let rotate = async {
                let keys = operator.run(Command::Keys(KeysCommand::Rotate)).await?;
                let newest = keys
                    .as_array()
                    .and_then(|keys| keys.last()?["key_id"].as_u64())
                    .context("ks lists no key")?;
                for pair in &mut pairs {
                    pair.cross_rotation(newest).await?;
                }
                Ok(())
            };
            report.flow("key rotation", "ais → ks", rotate).await;
        }
        None => report.skip(
            "key rotation",
            if arguments.no_rotate {
                "--no-rotate"
            } else {
                "secrets.dir is not set"
            },
        ),
    }
    let failed = report
        .lines
        .iter()
        .filter(|line| line["outcome"] == "failed")
        .count();
    match (global.json, failed) {
        (true, _) => say!("{}", json!({ "ok": failed == 0, "flows": report.lines })),
        (false, 0) => say!("\nEvery flow that was tried holds."),
        (false, _) => say!("\n{failed} failed."),
    }
    Ok(if failed == 0 {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
