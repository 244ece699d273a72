//! `check`: tries every flow against a running mesh, as real actors would, and prints a line for
//! each.
//!
//! A flow is one thing that actors do from end to end, such as registering or renewing. A hop is
//! one step that it takes between two parts of the mesh, such as `signaling → ais`.

mod diagnosis;
mod flows;
mod replicas;
mod report;
mod turn_flow;

use std::process::ExitCode;

use actrix_client::Generation;
use actrix_operator::{MeshStatus, Operator};
use actrix_rpc::Party;
use anyhow::Result;

use self::report::Report;
use crate::{
    global::Global,
    member::command_line_operator,
    pair::Pair,
    public::{PublicOptions, Target},
};

/// Why the flows that need the operator's keys are skipped when there are none.
const NO_OPERATOR: &str = "secrets.dir is not set";
/// Why the flows between replicas are skipped in a mesh that cannot have any.
const ONE_REPLICA: &str = "signaling has one replica, and no cache.url";

/// The hop from one signaling replica to another.
const BETWEEN_REPLICAS: &str = "signaling → signaling";

/// The arguments of `check`.
#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    public: PublicOptions,
    /// The TURN server, as turn:HOST:PORT [default: public.turn_url, or that of a `dev`]
    #[arg(long, value_name = "URL")]
    turn_url: Option<String>,
    /// The signaling URL of another replica, whose actors must be reachable. May be repeated
    #[arg(long, value_name = "URL")]
    other_signaling_url: Vec<String>,
    /// Leave out the one flow that changes the mesh: rotating the key
    #[arg(long)]
    no_rotate: bool,
}

/// Tries every flow that it has the means for. The exit code is a failure if any of them failed.
pub(crate) async fn run(arguments: Arguments, global: &Global) -> Result<ExitCode> {
    let target = arguments.public.target(global)?;
    let operator = command_line_operator(&target.settings, &global.operator_name()).ok();
    let operator = operator.as_ref();
    let configured_turn_url = target.settings.public_turn_url.as_deref();
    let turn_url = arguments.turn_url.as_deref().or(configured_turn_url);

    let mut report = Report::new(global.format(), operator);
    check_readiness(&mut report, operator).await;

    let mut pairs = Vec::new();
    for generation in [Generation::Sealed, Generation::Signed] {
        if let Some(pair) = check_generation(&mut report, &target, generation, turn_url).await {
            pairs.push(pair);
        }
    }

    let status = check_replicas_see_each_other(&mut report, operator).await;

    let name = "signals across replicas";
    let other_urls = &arguments.other_signaling_url;
    match pairs.first().map(Pair::generation) {
        None => report.skip(name, "no actor could register"),
        Some(generation) if !other_urls.is_empty() => {
            let flow = replicas::signal_across_urls(&target, generation, other_urls);
            report.run(name, BETWEEN_REPLICAS, flow).await;
        }
        Some(_) if status.as_ref().is_some_and(replicas::is_alone) => {
            report.skip(name, ONE_REPLICA);
        }
        Some(generation) => {
            let flow = replicas::signal_across_balancer(&target, generation, operator);
            report.run(name, BETWEEN_REPLICAS, flow).await;
        }
    }

    let name = "key rotation";
    match operator {
        _ if arguments.no_rotate => report.skip(name, "--no-rotate"),
        None => report.skip(name, NO_OPERATOR),
        Some(operator) => {
            let flow = flows::key_rotation(operator, &mut pairs);
            report.run(name, "ais → ks", flow).await;
        }
    }

    report.finish()
}

/// Asks each service whether it has a replica that is ready.
async fn check_readiness(report: &mut Report<'_>, operator: Option<&Operator>) {
    for service in Party::SERVICES {
        let name = format!("{service} is ready");
        let Some(operator) = operator else {
            report.skip(&name, NO_OPERATOR);
            continue;
        };

        let hops = format!("operator → {service}");
        let flow = flows::readiness(operator, service);
        report.run(&name, &hops, flow).await;
    }
}

/// Asks the signaling replicas whether they are split, and gives the status that told.
async fn check_replicas_see_each_other(
    report: &mut Report<'_>,
    operator: Option<&Operator>,
) -> Option<MeshStatus> {
    let name = "replicas see each other";
    let status = match operator {
        Some(operator) => replicas::status(operator).await,
        None => None,
    };

    match &status {
        None => report.skip(name, NO_OPERATOR),
        Some(status) if replicas::is_alone(status) => report.skip(name, ONE_REPLICA),
        Some(status) => {
            let flow = async { replicas::see_each_other(status) };
            report.run(name, BETWEEN_REPLICAS, flow).await;
        }
    }
    status
}

/// Registers two actors of `generation`, and tries each flow with them.
///
/// It gives the actors back for the key rotation, or `None` if they could not register.
async fn check_generation(
    report: &mut Report<'_>,
    target: &Target,
    generation: Generation,
    turn_url: Option<&str>,
) -> Option<Pair> {
    let name_of = |flow| format!("{} {flow}", generation.name());

    let name = name_of("registration");
    let flow = Pair::register(target, generation);
    let mut pair = report.run(&name, "signaling → ais → ks", flow).await?;

    let name = name_of("authentication");
    let flow = flows::authentication(&mut pair, &target.mesh);
    report.run(&name, "signaling", flow).await;

    let name = name_of("route");
    report.run(&name, "signaling", pair.route()).await;

    let name = name_of("roles and relay");
    let flow = flows::roles_and_signals(&mut pair);
    report.run(&name, BETWEEN_REPLICAS, flow).await;

    let name = name_of("renewal");
    let flow = flows::renewal(&mut pair);
    report.run(&name, "signaling → ais", flow).await;

    let name = name_of("reconnection");
    let flow = flows::reconnection(&mut pair);
    report.run(&name, "signaling → ais", flow).await;

    let name = name_of("TURN");
    match turn_url {
        Some(url) => {
            let flow = turn_flow::exchange_packets(url, &pair);
            report.run(&name, "actor → turn", flow).await;
        }
        None => report.skip(&name, "pass --turn-url"),
    }

    Some(pair)
}
