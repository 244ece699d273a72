//! What `dev` tells people and scripts once it is ready: its URLs, and a realm to use.

use actrix_host::replace_private;
use anyhow::Result;
use serde::Serialize;

use super::configuration::local_address;
use crate::{
    data_dir::DataDir,
    global::Global,
    output::{Format, say},
    public::FIRST_REALM_ID,
    settings::Settings,
    urls::{ais_url_beside, console_link},
};

/// The line that `dev --json` prints, and `dev.json` holds.
#[derive(Serialize)]
pub(super) struct Announcement {
    signaling_url: String,
    ais_url: String,
    turn_url: String,
    /// Where `/healthz`, `/readyz` and `/metrics` are served.
    ops_url: String,
    grpc: GrpcAddresses,
    /// The realm that `dev` makes at its first start.
    realm_id: u32,
    pub realm_secret: String,
}

/// The internal gRPC ports, each as `host:port`.
#[derive(Serialize)]
struct GrpcAddresses {
    ks: String,
    ais: String,
    signaling: String,
}

impl Announcement {
    /// Describes the mesh of `settings`, which must already point at the ports that were bound.
    pub(super) fn new(settings: &Settings, realm_secret: &str) -> Self {
        let signaling_url = settings.public_signaling_url.clone().unwrap_or_default();
        Self {
            ais_url: ais_url_beside(&signaling_url),
            signaling_url,
            turn_url: settings.public_turn_url.clone().unwrap_or_default(),
            ops_url: format!("http://{}", local_address(settings.ops_listen)),
            grpc: GrpcAddresses {
                ks: settings.ks_address.clone(),
                ais: settings.ais_address.clone(),
                signaling: settings.signaling_address.clone(),
            },
            realm_id: FIRST_REALM_ID,
            realm_secret: realm_secret.to_owned(),
        }
    }

    /// Writes `dev.json`.
    pub(super) fn write(&self, data_dir: &DataDir) -> Result<()> {
        let line = format!("{}\n", serde_json::to_string(self)?);
        replace_private(&data_dir.announcement_file(), line.as_bytes())?;
        Ok(())
    }

    /// Prints one line of JSON for a script, or an introduction for a person.
    pub(super) fn print(&self, settings: &Settings, global: &Global) -> Result<()> {
        let text = match global.format() {
            Format::Json => serde_json::to_string(self)?,
            Format::Text => self.introduction(settings, global)?,
        };
        say!("{text}");
        Ok(())
    }

    fn introduction(&self, settings: &Settings, global: &Global) -> Result<String> {
        let Self {
            signaling_url,
            ais_url,
            turn_url,
            ops_url,
            realm_id,
            realm_secret,
            ..
        } = self;
        let console_link = console_link(settings)?;

        // The suggested commands must work as they are, however this one was started.
        let program = std::env::args().next().unwrap_or("actrix-mesh".into());
        let data_dir_flag = match global.chosen_data_dir() {
            Some(data_dir) => format!(" --data-dir {}", data_dir.path().display()),
            None => String::new(),
        };

        Ok(format!(
            "
Actrix Mesh is ready.

  signaling   {signaling_url}
  AIS         {ais_url}
  TURN        {turn_url}
  realm       {realm_id}, with the secret {realm_secret}
  console     {console_link}
  metrics     {ops_url}/metrics

Try, in another terminal:

  {program} check{data_dir_flag}
  {program} realm create NAME{data_dir_flag}
"
        ))
    }
}
