//! The commands that act as an operator: those that the console has too, and `tap`, `credential`
//! and `console-link`.

use std::process::ExitCode;

use actrix_operator::{Admission, Answer, Command, TapEvent};
use actrix_rpc::{CREDENTIAL_HEADER, Callee, Party, callee_of};
use actrix_time::UnixTime;
use anyhow::{Context, Result, bail};
use futures_util::StreamExt;

use crate::{
    global::Global,
    member::{command_line_operator, member},
    output::{Format, Outcome, printable, rfc3339, say},
    urls::console_link,
};

/// Runs one of the commands that the console has too. `status` fails if the mesh is unhealthy.
pub(crate) async fn run(command: Command, global: &Global) -> Result<ExitCode> {
    let settings = global.target_settings()?;
    if let Some(warning) = command.warning() {
        global.confirm(&warning)?;
    }

    let operator = command_line_operator(&settings, &global.operator_name())?;
    let mut answer = operator.run(command).await?;

    // A secret that admits nobody would only mislead a reader.
    if let Answer::Realm(realm) = &mut answer
        && realm.admission != Admission::Secret
        && global.format() == Format::Text
    {
        realm.realm_secret = None;
    }
    match &answer {
        Answer::Status(status) => global.format().show_status(status)?,
        other => global.format().show(other)?,
    }

    match answer {
        Answer::Status(status) if !status.healthy => Ok(ExitCode::FAILURE),
        _ => Ok(ExitCode::SUCCESS),
    }
}

/// `tap`: prints the events of `actor`, an id or a type, until the process is stopped.
pub(crate) async fn tap(actor: &str, global: &Global) -> Result<()> {
    let settings = global.target_settings()?;
    let operator = command_line_operator(&settings, &global.operator_name())?;
    let mut tap = operator.tap(actor).await?;
    eprintln!("Watching {}. Ctrl-C stops.", printable(&tap.actor_id));

    while let Some(event) = tap.events.next().await {
        match global.format() {
            Format::Json => say!("{}", serde_json::to_string(&event)?),
            Format::Text => print_event(&event),
        }
    }
    bail!("every signaling replica that was being watched has gone; tap again")
}

fn print_event(event: &TapEvent) {
    if event.missed > 0 {
        say!("({} events missed)", event.missed);
    }
    say!(
        "{}  {:10}  {}  {}",
        time_of_day(event.unix_millis),
        event.direction,
        event.event,
        printable(&event.detail)
    );
}

/// Writes a time as `12:34:56.789`, in UTC.
fn time_of_day(unix_millis: u64) -> String {
    let timestamp = rfc3339(UnixTime::from_secs(unix_millis / 1000));
    let (_date, time) = timestamp.split_once('T').unwrap_or_default();
    format!("{}.{:03}", time.trim_end_matches('Z'), unix_millis % 1000)
}

/// The arguments of `credential`.
#[derive(clap::Args)]
pub(crate) struct CredentialArguments {
    /// The method, such as actrix.v1.Admin/ListRealms
    method: String,
    /// Whose key to sign with
    #[arg(long = "as", value_name = "CALLER", default_value = "operator")]
    #[arg(value_parser = parse_party)]
    caller: Party,
    /// The service to be called, for a method that every service has
    #[arg(long, value_name = "SERVICE", value_parser = parse_party)]
    to: Option<Party>,
}

fn parse_party(name: &str) -> Result<Party, String> {
    Party::named(name).ok_or_else(|| {
        let names = Party::ALL.map(Party::name).join(", ");
        format!("it must be one of {names}")
    })
}

/// `credential`: prints the header that lets another tool make one internal gRPC call.
pub(crate) fn print_credential(arguments: &CredentialArguments, global: &Global) -> Result<()> {
    let settings = global.target_settings()?;

    let path = method_path(&arguments.method);
    let callee = match callee_of(&path) {
        Some(Callee::Only(service)) => service,
        Some(Callee::EveryService) => arguments
            .to
            .context("every service has this method; say which with --to")?,
        None => bail!(
            "there is no method {}; `grpcurl ADDRESS list` shows the services",
            arguments.method
        ),
    };

    let credential = member(&settings, arguments.caller)?.credential(callee, &path)?;
    let header = format!("{CREDENTIAL_HEADER}: {credential}");
    let outcome = Outcome::Credential(&credential);
    global.format().report(&outcome, &header)
}

/// The gRPC path of a method. As with grpcurl, a dot or a slash may come before the method's name.
fn method_path(method: &str) -> String {
    let method = method.trim_start_matches('/');
    let (service, name) = method.rsplit_once(['/', '.']).unwrap_or_default();
    format!("/{service}/{name}")
}

/// `console-link`: prints a URL that logs in to the console.
pub(crate) fn print_console_link(global: &Global) -> Result<()> {
    let link = console_link(&global.target_settings()?)?;
    global.format().report(&Outcome::Link(&link), &link)
}
