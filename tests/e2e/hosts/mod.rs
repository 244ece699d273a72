//! Tests the mesh on hosts as people run them: their signals, their certificates, systemd, and the
//! ways in which they write settings.

mod certificates;
mod signals;
mod spellings;
mod systemd;

use actrix_host::{Lifecycle, SecretDir};
use actrix_proto::mesh::{GetMetricsRequest, monitor_client::MonitorClient};
use actrix_rpc::{Member, Party};
use actrix_tests::Dev;
use actrix_time::Clock;

/// Starts a mesh with these `NAME=VALUE` variables in its environment.
pub(crate) fn dev_with_variables(variables: &[&str]) -> Dev {
    let mut dev = Dev::start(&[]);
    let plain_program = dev.cli.program.clone();

    dev.cli.program = vec!["env".to_owned()];
    let assignments = variables.iter().map(ToString::to_string);
    dev.cli.program.extend(assignments);
    dev.cli.program.extend(plain_program.clone());
    dev.restart();

    dev.cli.program = plain_program;
    dev
}

/// The lines of the mesh's log that contain `words`.
pub(crate) fn log_lines(dev: &Dev, words: &str) -> Vec<String> {
    let log = dev.process.log();
    let matching = log.lines().filter(|line| line.contains(words));
    matching.map(str::to_owned).collect()
}

/// The services that report a fault with `words` in its cause, as `status` asks them.
pub(crate) async fn faulty_services(dev: &Dev, words: &str) -> Vec<&'static str> {
    let operator = Member {
        party: Party::Operator,
        secrets: SecretDir::new(dev.path("secrets")),
        tls_dir: None,
        clock: Clock::system(),
        lifecycle: Lifecycle::default(),
    };
    let grpc_ports = [
        (Party::Ks, "ks.listen="),
        (Party::Ais, "ais.listen="),
        (Party::Signaling, "signaling.grpc_listen="),
        (Party::Turn, "turn.grpc_listen="),
    ];

    let mut faulty = Vec::new();
    for (service, key) in grpc_ports {
        let mut settings = dev.settings.iter();
        let address = settings.find_map(|setting| setting.strip_prefix(key));
        let channel = operator.channel(service, address.unwrap()).unwrap();
        let mut monitor = MonitorClient::new(channel);
        let report = monitor.get_metrics(GetMetricsRequest::default()).await;

        let dependencies = report.unwrap().into_inner().dependencies;
        let mut faults = dependencies.into_iter().filter_map(|state| state.fault);
        if faults.any(|fault| fault.cause.contains(words)) {
            faulty.push(service.name());
        }
    }
    faulty
}
