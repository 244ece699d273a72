//! The published actr 0.4 SDK, as an application uses it.
//!
//! A mesh is the line that `actrix-mesh dev --json` prints. Each outcome is one line of JSON on standard output.

mod packages;
mod pair;

use anyhow::{Result, bail};
use serde_json::Value;

const USAGE: &str = "usage: signed-peer direct|relayed MESH [CALLER_MESH]
       signed-peer public-key SEED
       signed-peer register|publish|look-up MESH SEED";

struct Mesh(Value);

impl Mesh {
    fn parse(text: &str) -> Result<Self> {
        Ok(Self(serde_json::from_str(text)?))
    }

    fn text(&self, field: &str) -> String {
        self.0[field].as_str().unwrap_or_default().to_owned()
    }

    fn realm(&self) -> actr_protocol::Realm {
        actr_protocol::Realm {
            realm_id: self.0["realm_id"].as_u64().unwrap_or_default() as u32,
        }
    }
}

fn acme(name: &str) -> actr_protocol::ActrType {
    actr_protocol::ActrType {
        manufacturer: "acme".into(),
        name: name.into(),
        version: "1.0.0".into(),
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let filter = tracing_subscriber::EnvFilter::from_default_env();
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .init();
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [path @ ("direct" | "relayed"), echo, ref caller @ ..] => {
            let caller = Mesh::parse(caller.first().unwrap_or(&echo))?;
            return pair::run(&Mesh::parse(echo)?, &caller, path == "relayed").await;
        }
        ["public-key", seed] => packages::Manufacturer::new(seed)?.public_key(),
        ["register", mesh, seed] => {
            packages::Manufacturer::new(seed)?
                .register(&Mesh::parse(mesh)?)
                .await?
        }
        ["publish", mesh, seed] => {
            packages::Manufacturer::new(seed)?
                .publish(&Mesh::parse(mesh)?)
                .await?
        }
        ["look-up", mesh, seed] => {
            packages::Manufacturer::new(seed)?
                .look_up(&Mesh::parse(mesh)?)
                .await
        }
        _ => bail!(USAGE),
    };
    println!("{outcome}");
    Ok(())
}
