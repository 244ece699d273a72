//! `migrate`: bringing the tables up to date, for services whose own role may not change them.

use std::collections::BTreeMap;

use actrix_store::{Location, Migrated, Schema, Store};
use anyhow::Result;

use super::locks::StoreLocks;
use crate::{
    global::Global,
    output::{Outcome, SchemaVersions},
    settings::Settings,
};

/// A service that has tables.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Service {
    Ks,
    Ais,
}

impl Service {
    fn schema(self) -> &'static Schema {
        match self {
            Self::Ks => &actrix_ks::SCHEMA,
            Self::Ais => &actrix_ais::SCHEMA,
        }
    }

    fn location(self, settings: &Settings) -> Result<Location> {
        match self {
            Self::Ks => Ok(settings.ks_store()?),
            Self::Ais => Ok(settings.ais_store()?),
        }
    }
}

/// Migrates the tables of `only`, or else those of each service whose store the settings give.
pub(super) async fn run(only: Option<Service>, global: &Global) -> Result<()> {
    let settings = global.settings()?;
    let services = match only {
        Some(service) => vec![service],
        None if settings.store_url.is_none() && settings.ks_store_url.is_some() => {
            vec![Service::Ks]
        }
        None => vec![Service::Ks, Service::Ais],
    };
    let _in_use = StoreLocks::shared(&settings)?;

    let mut versions = BTreeMap::new();
    let mut sentences = Vec::new();
    for service in services {
        let name = service.schema().service;
        let Migrated { from, to } = migrate(service, &settings).await?;

        versions.insert(name, SchemaVersions { from, to });
        sentences.push(if from == to {
            format!("The tables of {name} are up to date, at version {to}.")
        } else {
            format!("Migrated the tables of {name} from version {from} to {to}.")
        });
    }
    let outcome = Outcome::Migrated(versions);
    global.format().report(&outcome, &sentences.join("\n"))
}

async fn migrate(service: Service, settings: &Settings) -> Result<Migrated> {
    let location = service.location(settings)?;
    let outcome = Store::migrate(&location, service.schema()).await;

    for warning in location.warnings() {
        eprintln!("warning: {warning}");
    }
    Ok(outcome?)
}
