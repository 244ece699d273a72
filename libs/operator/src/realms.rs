use std::path::PathBuf;

use actrix_identity::FIRST_REALM_SECRET;
use actrix_proto::mesh::{
    CreateRealmRequest, ListRealmsRequest, Realm, RealmWithSecret, RotateRealmSecretRequest,
    UpdateRealmRequest,
    realm::{self, Status},
};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Error, Operator, Result, all_pages, time, word};

#[derive(Clone, Copy, Debug, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Admission {
    /// By the realm's secret
    Secret,
    /// Only by a chain from one of its root DIDs
    Capability,
    /// Anyone; browsers cannot send a secret
    Open,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "snake_case")]
enum DefaultAcl {
    /// Nobody may call an actor that has no ACL
    Deny,
    /// The rest of its realm may
    Allow,
}

#[derive(Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Policy {
    /// How actors get in; by secret unless set
    #[arg(long, ignore_case = true)]
    admission: Option<Admission>,
    /// What applies to an actor without an ACL; deny unless set
    #[arg(long, ignore_case = true)]
    default_acl: Option<DefaultAcl>,
    /// When the realm ends: a duration from now, a time such as 2030-01-31T00:00:00Z, or never
    #[arg(long, value_name = "WHEN")]
    expires: Option<String>,
    /// Admit chains from this DID; may be repeated
    #[arg(long = "root", value_name = "DID")]
    roots: Vec<String>,
}

/// Never taken from the console: the file would be one of the console's own.
#[derive(Debug, Default, clap::Args)]
pub struct ChosenSecret {
    /// Use the secret in this file, not a random one
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// The same, given here, where other users of this host can see it
    #[arg(long, conflicts_with = "secret_file", allow_hyphen_values = true)]
    secret: Option<String>,
}

#[derive(Debug, clap::Subcommand, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum RealmCommand {
    /// Make a realm, and show its secret this once
    Create {
        /// For people; actors know a realm by its id
        name: String,
        /// The next free one unless set
        #[arg(long)]
        id: Option<u32>,
        #[command(flatten)]
        #[serde(default)]
        policy: Policy,
        #[command(flatten)]
        #[serde(skip)]
        secret: ChosenSecret,
    },
    /// List the realms
    List,
    /// Change a realm's admission, default ACL, expiry or roots
    Update {
        id: u32,
        #[command(flatten)]
        #[serde(default)]
        policy: Policy,
        /// Stop trusting this DID, and revoke the actors admitted through it
        #[arg(long = "remove-root", value_name = "DID")]
        #[serde(default)]
        remove_roots: Vec<String>,
    },
    /// Refuse a realm's actors until it is resumed
    Suspend { id: u32 },
    /// Undo a suspension
    Resume { id: u32 },
    /// End a realm for good
    Terminate { id: u32 },
    /// Give a realm a new secret
    RotateSecret {
        id: u32,
        /// For how long the old secret still admits; 4h unless set
        #[arg(long, value_name = "DURATION")]
        overlap: Option<String>,
        #[command(flatten)]
        #[serde(skip)]
        secret: ChosenSecret,
    },
}

impl RealmCommand {
    pub(crate) fn warning(&self) -> Option<String> {
        match self {
            Self::Suspend { id } => Some(format!(
                "Suspend realm {id}? Its actors are refused and its relayed calls end."
            )),
            Self::Terminate { id } => Some(format!("Terminate realm {id}? This cannot be undone.")),
            Self::RotateSecret { id, .. } => Some(format!(
                "Replace the secret of realm {id}? Clients need the new one when the overlap ends."
            )),
            Self::Update {
                id, remove_roots, ..
            } if !remove_roots.is_empty() => Some(format!(
                "Remove a root of realm {id}? The actors that it admitted are revoked."
            )),
            _ => None,
        }
    }
}

const STALE_FILE: &str = "the file realm-1, which `check` reads, cannot be written; put the new secret there, \
    or on Kubernetes into that entry of the mesh's Secret";

impl ChosenSecret {
    fn read(self) -> Result<Option<String>> {
        let read = self
            .secret_file
            .map(|file| actrix_host::read_text(&file).map_err(|error| Error(error.to_string())));
        Ok(read.transpose()?.or(self.secret))
    }
}

impl Policy {
    fn to_request(&self, realm_id: u32, now: u64) -> Result<UpdateRealmRequest> {
        let admission = self.admission.map(|admission| match admission {
            Admission::Secret => realm::Admission::Secret,
            Admission::Capability => realm::Admission::Capability,
            Admission::Open => realm::Admission::Open,
        });
        Ok(UpdateRealmRequest {
            realm_id,
            admission: admission.map(Into::into),
            expires_at: self
                .expires
                .as_deref()
                .map(|when| expiry(when, now))
                .transpose()?,
            allow_by_default: self.default_acl.map(|acl| acl == DefaultAcl::Allow),
            add_root_dids: self.roots.clone(),
            ..Default::default()
        })
    }
}

fn expiry(when: &str, now: u64) -> Result<u64> {
    let at = || {
        Some(
            humantime::parse_rfc3339_weak(when)
                .ok()?
                .duration_since(std::time::UNIX_EPOCH)
                .ok()?
                .as_secs()
                .max(1),
        )
    };
    let from_now = || Some(now.saturating_add(humantime::parse_duration(when).ok()?.as_secs()));
    let unusable = || {
        Error(format!(
            "--expires {when:?}: give a duration such as 30d, a time such as 2030-01-31T00:00:00Z, or never"
        ))
    };
    when.eq_ignore_ascii_case("never")
        .then_some(0)
        .or_else(from_now)
        .or_else(at)
        .ok_or_else(unusable)
}

fn describe(realm: &Realm) -> Value {
    json!({
        "realm_id": realm.realm_id,
        "name": realm.name,
        "status": word(realm.status().as_str_name()),
        "admission": word(realm.admission().as_str_name()),
        "default_acl": if realm.allow_by_default { "allow" } else { "deny" },
        "expires_at": time(realm.expires_at),
        "roots": realm.root_dids,
    })
}

fn with_secret(reply: tonic::Response<RealmWithSecret>) -> Value {
    let RealmWithSecret { realm, secret } = reply.into_inner();
    let mut described = describe(&realm.unwrap_or_default());
    described["realm_secret"] = secret.into();
    described
}

impl Operator {
    pub(crate) async fn realm(&self, command: RealmCommand) -> Result<Value> {
        let (mut admin, now) = (self.admin()?, self.clock.unix());
        let set = |realm_id, status: Status| UpdateRealmRequest {
            realm_id,
            status: Some(status.into()),
            ..Default::default()
        };
        let update = match command {
            RealmCommand::List => {
                let page = |last: Option<&Realm>| {
                    let (mut admin, after_id) =
                        (admin.clone(), last.map_or(0, |realm| realm.realm_id));
                    async move {
                        Ok(admin
                            .list_realms(ListRealmsRequest { after_id })
                            .await?
                            .into_inner()
                            .realms)
                    }
                };
                return Ok(all_pages(page).await?.iter().map(describe).collect());
            }
            RealmCommand::Create {
                name,
                id,
                policy,
                secret,
            } => {
                let policy = policy.to_request(0, now)?;
                let request = CreateRealmRequest {
                    name,
                    realm_id: id,
                    secret: secret.read()?,
                    admission: policy.admission.unwrap_or_default(),
                    expires_at: policy.expires_at(),
                    allow_by_default: policy.allow_by_default(),
                    root_dids: policy.add_root_dids,
                };
                return Ok(with_secret(
                    admin.create_realm(self.attributed(request)).await?,
                ));
            }
            RealmCommand::RotateSecret {
                id,
                overlap,
                secret,
            } => {
                let overlap = humantime::parse_duration(overlap.as_deref().unwrap_or("4h"))
                    .map_err(|error| Error(format!("--overlap: {error}")))?;
                let request = RotateRealmSecretRequest {
                    realm_id: id,
                    overlap: overlap.as_secs(),
                    secret: secret.read()?,
                };
                let rotated = admin.rotate_realm_secret(self.attributed(request)).await?;
                let (file, secret) = (
                    self.secrets.path().join(FIRST_REALM_SECRET),
                    rotated.get_ref().secret.clone(),
                );
                let mut answer = with_secret(rotated);
                // So that `dev` prints, and `check` uses, a secret that works.
                if id == 1
                    && file.exists()
                    && actrix_host::replace_private(&file, secret.as_bytes()).is_err()
                {
                    answer["note"] = STALE_FILE.into();
                }
                return Ok(answer);
            }
            RealmCommand::Update {
                id,
                policy,
                remove_roots,
            } => UpdateRealmRequest {
                remove_root_dids: remove_roots,
                ..policy.to_request(id, now)?
            },
            RealmCommand::Suspend { id } => set(id, Status::Suspended),
            RealmCommand::Resume { id } => set(id, Status::Normal),
            RealmCommand::Terminate { id } => set(id, Status::Terminated),
        };
        Ok(describe(
            admin.update_realm(self.attributed(update)).await?.get_ref(),
        ))
    }
}
