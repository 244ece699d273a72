//! What the commands that answer with one sentence print for a script.

use std::collections::BTreeMap;

use serde::Serialize;

/// The result of such a command. As JSON, each is an object with the variant's name as its only
/// member, except for the last two.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome<'a> {
    /// The directory of a new backup.
    Backup(&'a str),
    /// The value of the header that authenticates a gRPC call.
    #[serde(rename = "x-actrix-credential")]
    Credential(&'a str),
    /// The public name of a key for capabilities.
    Did(&'a str),
    /// A URL that logs in to the console.
    Link(&'a str),
    /// How many entries of a Kubernetes Secret were made.
    Made(usize),
    /// The directory of the backup that was restored.
    Restored(&'a str),
    /// The name of the secret whose earlier values are no longer accepted.
    Retired(&'a str),
    /// The name of the secret that has a new value.
    Rotated(&'a str),
    /// The directory of the secrets that go with a copied store.
    SecretsDir(&'a str),
    /// What lets an actor register in place of a realm's secret.
    Ticket(&'a str),
    /// Whether the settings can be used.
    Usable(bool),
    /// To whom, and until when, a capability token grants what was asked about.
    Verdict(&'a str),
    /// How many secrets were made in a directory, and where its certificates are.
    #[serde(untagged)]
    MadeInDirectory {
        made: usize,
        tls_dir: Option<String>,
    },
    /// What a migration did to the schema of each service, by the service's name.
    #[serde(untagged)]
    Migrated(BTreeMap<&'a str, SchemaVersions>),
}

/// The versions of a schema before and after a migration.
#[derive(Serialize)]
pub(crate) struct SchemaVersions {
    pub from: i64,
    pub to: i64,
}
