//! Reaching a mesh through its public port, as actors do. `check`, `bench` and `cap` use this.

use actrix_client::Mesh;
use actrix_identity::FIRST_REALM_SECRET;
use anyhow::{Context, Result};

use crate::{
    global::Global,
    settings::Settings,
    urls::{ais_url_beside, signaling_url_beside},
};

/// The realm that `dev` and the chart make, whose secret is kept in `secrets.dir`.
pub(crate) const FIRST_REALM_ID: u32 = 1;

/// The options that say where a mesh's public port is, and which realm to use there.
#[derive(clap::Args)]
pub(crate) struct PublicOptions {
    /// The signaling URL [default: public.signaling_url, or that of a `dev`]
    #[arg(long, value_name = "URL")]
    signaling_url: Option<String>,
    /// The AIS URL [default: /ais beside the signaling URL]
    #[arg(long, value_name = "URL")]
    ais_url: Option<String>,
    /// The realm to use
    #[arg(long, env = "ACTRIX_REALM", default_value_t = FIRST_REALM_ID, value_name = "ID")]
    pub realm: u32,
    /// The realm's secret [default: the file realm-1 of secrets.dir]
    #[arg(
        long,
        env = "ACTRIX_REALM_SECRET",
        hide_env_values = true,
        allow_hyphen_values = true,
        value_name = "SECRET"
    )]
    realm_secret: Option<String>,
}

/// Everything that it takes to register actors in one realm of a mesh.
pub(crate) struct Target {
    pub settings: Settings,
    pub mesh: Mesh,
    pub realm: u32,
    /// This is empty if no secret is known, which is enough for an open realm.
    pub realm_secret: String,
}

impl PublicOptions {
    /// Fills in what the options leave out from the settings. Nothing is connected yet.
    pub(crate) fn target(&self, global: &Global) -> Result<Target> {
        let settings = self.settings(global)?;

        let signaling_url = settings
            .public_signaling_url
            .as_deref()
            .context("pass --signaling-url, or set public.signaling_url")?;
        let ais_url = match &self.ais_url {
            Some(url) => url.clone(),
            None => ais_url_beside(signaling_url),
        };
        let mesh = Mesh::trusting(signaling_url, &ais_url, settings.public_ca_file.as_deref())?;

        let realm_secret = match &self.realm_secret {
            Some(secret) => secret.clone(),
            None if self.realm == FIRST_REALM_ID => {
                stored_first_realm_secret(&settings).unwrap_or_default()
            }
            None => String::new(),
        };
        Ok(Target {
            settings,
            mesh,
            realm: self.realm,
            realm_secret,
        })
    }

    /// The settings, with `public.signaling_url` taken from the options where they give it.
    fn settings(&self, global: &Global) -> Result<Settings> {
        const KEY: &str = "public.signaling_url";

        let mut sources = global.sources()?;
        if let Some(url) = &self.signaling_url {
            sources.set(KEY, url, "--signaling-url")?;
        } else if let Some(ais_url) = &self.ais_url
            && !sources.has(KEY)
        {
            sources.set(KEY, &signaling_url_beside(ais_url), "--signaling-url")?;
        }
        global.target_settings_from(sources)
    }
}

fn stored_first_realm_secret(settings: &Settings) -> Result<String> {
    let secret = settings.secrets()?.watch(FIRST_REALM_SECRET)?.get();
    Ok(secret.current().to_owned())
}
