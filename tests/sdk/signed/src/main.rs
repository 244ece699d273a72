//! Uses the published actr 0.4 SDK against a mesh, as an application does.
//!
//! `direct` and `relayed` run two nodes that call each other. The other commands act as a
//! manufacturer, whose key is made from the byte `SEED`.
//!
//! A `MESH` is the line that `actrix-mesh dev --json` prints. Each outcome is one line of JSON on
//! standard output.

mod mesh;
mod packages;
mod pair;

use anyhow::{Result, bail};
use serde_json::Value;
use tracing_subscriber::EnvFilter;

use crate::{mesh::Mesh, packages::Manufacturer, pair::TrafficPath};

const USAGE: &str = "usage: signed-peer direct|relayed MESH [CALLER_MESH]
       signed-peer public-key SEED
       signed-peer register|publish|look-up MESH SEED";

#[tokio::main]
async fn main() -> Result<()> {
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::from_default_env())
        .with_writer(std::io::stderr)
        .init();

    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let words: Vec<&str> = arguments.iter().map(String::as_str).collect();

    match words.as_slice() {
        ["direct", meshes @ ..] => run_pair(TrafficPath::Direct, meshes).await,
        ["relayed", meshes @ ..] => run_pair(TrafficPath::Relayed, meshes).await,
        command => {
            let outcome = act_as_manufacturer(command).await?;
            println!("{outcome}");
            Ok(())
        }
    }
}

/// Runs the echo node in the first mesh, and the caller in the second if there is one.
async fn run_pair(path: TrafficPath, meshes: &[&str]) -> Result<()> {
    let Some(echo_mesh) = meshes.first() else {
        bail!(USAGE);
    };
    let caller_mesh = meshes.get(1).unwrap_or(echo_mesh);

    let echo_mesh = Mesh::parse(echo_mesh)?;
    let caller_mesh = Mesh::parse(caller_mesh)?;
    pair::run(&echo_mesh, &caller_mesh, path).await
}

/// Runs one of the manufacturer's commands, and gives its outcome.
async fn act_as_manufacturer(command: &[&str]) -> Result<Value> {
    if let ["public-key", seed] = command {
        let manufacturer = Manufacturer::from_seed(seed.parse()?);
        return Ok(manufacturer.public_key());
    }

    let [action, mesh, seed] = command else {
        bail!(USAGE);
    };
    let manufacturer = Manufacturer::from_seed(seed.parse()?);
    let mesh = Mesh::parse(mesh)?;

    match *action {
        "register" => manufacturer.register(&mesh).await,
        "publish" => manufacturer.publish(&mesh).await,
        "look-up" => Ok(manufacturer.look_up(&mesh).await),
        _ => bail!(USAGE),
    }
}
