//! The commands that speak to the services as an operator.

use std::{pin::pin, process::ExitCode};

use actrix_operator::{Command, Operator};
use actrix_rpc::{CREDENTIAL_HEADER, Party, callee_of};
use anyhow::{Context, Result, anyhow};
use futures_util::StreamExt;
use serde_json::json;

use crate::{
    Global,
    output::{self, confirm, plain, say, show},
    settings::Settings,
};

#[derive(clap::Args)]
pub(crate) struct CredentialArguments {
    /// The method, such as actrix.v1.Admin/ListRealms
    method: String,
    /// Whose key to sign with
    #[arg(long = "as", value_name = "CALLER", default_value = "operator", value_parser = party)]
    caller: Party,
    /// The service to be called, for a method that all of them have
    #[arg(long, value_name = "SERVICE", value_parser = party)]
    to: Option<Party>,
}

fn party(name: &str) -> Result<Party, String> {
    Party::named(name).ok_or_else(|| {
        format!(
            "it must be one of {}",
            Party::ALL.map(Party::name).join(", ")
        )
    })
}

/// In the console's pod it uses the console's keys.
pub(crate) fn operator(settings: &Settings, global: &Global) -> Result<Operator> {
    let secrets = settings.secrets()?;
    let holds_keys = |party: &Party| secrets.path().join(party.hop_secret(Party::Ais)).exists();
    let party = [Party::Operator, Party::Console]
        .into_iter()
        .find(holds_keys)
        .unwrap_or(Party::Operator);
    Ok(settings
        .operator(&settings.member(party)?)
        .named(&global.operator_name()))
}

pub(crate) async fn run(
    command: Command,
    settings: &Settings,
    global: &Global,
) -> Result<ExitCode> {
    command
        .warning()
        .map(|warning| confirm(&warning, global.yes))
        .transpose()?;
    let mut answer = operator(settings, global)?.run(command).await?;
    // A secret that admits nobody would only mislead a reader.
    if !global.json && answer["admission"] != "secret" {
        answer
            .as_object_mut()
            .map(|realm| realm.shift_remove("realm_secret"));
    }
    show(&answer, global.json);
    Ok(if answer["healthy"] == false {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    })
}

pub(crate) async fn tap(actor: &str, settings: &Settings, global: &Global) -> Result<()> {
    let (actor, events) = operator(settings, global)?.tap(actor).await?;
    eprintln!("Watching {}. Ctrl-C stops.", plain(&actor));
    let mut events = pin!(events);
    while let Some(event) = events.next().await {
        if global.json {
            say!(
                "{}",
                json!({ "unix_millis": event.unix_millis, "direction": event.direction, "event": event.event, "detail": event.detail, "missed": event.missed })
            );
            continue;
        }
        if event.missed > 0 {
            say!("({} events missed)", event.missed);
        }
        let time = output::time(event.unix_millis / 1000);
        say!(
            "{}.{:03}  {:10}  {}  {}",
            &time[11..19],
            event.unix_millis % 1000,
            event.direction,
            event.event,
            plain(&event.detail)
        );
    }
    Err(anyhow!(
        "every signaling replica that was being watched has gone; tap again"
    ))
}

pub(crate) fn credential(
    arguments: &CredentialArguments,
    settings: &Settings,
    json: bool,
) -> Result<()> {
    // grpcurl takes a dot or a slash before the method's name.
    let (service, name) = arguments
        .method
        .trim_start_matches('/')
        .rsplit_once(['/', '.'])
        .unwrap_or_default();
    let path = format!("/{service}/{name}");
    let callee = callee_of(&path).with_context(|| {
        format!(
            "there is no method {}; `grpcurl ADDRESS list` shows the services",
            arguments.method
        )
    })?;
    let callee = callee
        .or(arguments.to)
        .context("every service has this method; say which with --to")?;
    let value = settings
        .member(arguments.caller)?
        .credential(callee, &path)?;
    output::report(
        json,
        json!({ CREDENTIAL_HEADER: value }),
        format_args!("{CREDENTIAL_HEADER}: {value}"),
    );
    Ok(())
}

pub(crate) fn console_link(settings: &Settings) -> Result<String> {
    let tokens = settings.secrets()?.watch(actrix_console::SECRET)?.get();
    let token: String = form_urlencoded::byte_serialize(
        tokens
            .current()
            .rsplit(':')
            .next()
            .unwrap_or("")
            .trim()
            .as_bytes(),
    )
    .collect();
    Ok(format!(
        "{}/#token={token}",
        settings.public_console_url.trim_end_matches('/')
    ))
}
