//! `actrix-mesh`: every service, and every command that operates them.
//!
//! The modules form layers, and none imports from a layer above its own:
//!
//! 1. This file and `command_line`, which parse a command and pass it on.
//! 2. The commands: `bench`, `cap`, `check`, `config`, `dev`, `import`, `operate`, `secrets`,
//!    `serve` and `storage`. Among these, `dev`, `import` and `serve` use `secrets` and `storage`.
//! 3. What commands share: `global`, `member`, `pair`, `public` and `serving`.
//! 4. The foundations: `data_dir`, `output`, `settings` and `urls`.

mod bench;
mod cap;
mod check;
mod command_line;
mod config;
mod data_dir;
mod dev;
mod global;
mod import;
mod member;
mod operate;
mod output;
mod pair;
mod public;
mod secrets;
mod serve;
mod serving;
mod settings;
mod storage;
mod urls;

use std::{panic, process::ExitCode};

use anyhow::Result;
use clap::Parser;
use tokio::{
    runtime::Runtime,
    signal::unix::{SignalKind, signal},
};

use crate::{
    command_line::{Cli, Command, completion_script},
    global::Global,
    output::{printable, say},
};

/// The system allocator fragments under many small connections, and is slower across threads.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The exit code for unusable settings. It is the one that clap gives a mistyped command.
const BAD_CONFIGURATION: u8 = 2;

fn main() -> ExitCode {
    let error = match run_in_runtime(Cli::parse()) {
        Ok(exit_code) => return exit_code,
        Err(error) => error,
    };

    eprintln!("error: {}", printable(&format!("{error:#}")));
    if error.is::<settings::Error>() {
        ExitCode::from(BAD_CONFIGURATION)
    } else {
        ExitCode::FAILURE
    }
}

fn run_in_runtime(cli: Cli) -> Result<ExitCode> {
    let runtime = Runtime::new()?;
    let outcome = runtime.block_on(run(cli.command, &cli.global));

    // A task that is inside a blocking call, such as one to SQLite, outlives the runtime, and tokio
    // panics at its next timer. Nothing depends on that task any more, so the log is spared this.
    panic::set_hook(Box::new(|_| {}));
    // The drain has had its deadline, and a stuck DNS look-up must not add to it.
    runtime.shutdown_background();
    outcome
}

/// Runs one command. `check` and `status` fail without an error when they find the mesh unwell.
async fn run(command: Command, global: &Global) -> Result<ExitCode> {
    match command {
        Command::Check(arguments) => return check::run(arguments, global).await,
        Command::Operate(command) => return operate::run(command, global).await,
        Command::Dev(arguments) => dev::run(arguments, global).await?,
        Command::Serve { service } => serve::run(service, global).await?,
        Command::Tap { actor } => operate::tap(&actor, global).await?,
        Command::Bench(arguments) => bench::run(arguments, global).await?,
        Command::Cap(command) => cap::run(command, global).await?,
        Command::Config(command) => config::run(command, global)?,
        Command::Secrets(command) => secrets::run(command, global).await?,
        Command::Storage(command) => storage::run(command, global).await?,
        Command::ImportActrix(arguments) => import::run(arguments, global).await?,
        Command::Credential(arguments) => operate::print_credential(&arguments, global)?,
        Command::ConsoleLink => operate::print_console_link(global)?,
        Command::Idle => {
            signal(SignalKind::terminate())?.recv().await;
        }
        Command::Completions { shell } => say!("{}", completion_script(shell)),
    }
    Ok(ExitCode::SUCCESS)
}
