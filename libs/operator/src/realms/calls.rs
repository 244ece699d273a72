//! The calls to ais that carry out the `realm` commands.

use std::time::Duration;

use actrix_host::{FileError, SecretDir, replace_private};
use actrix_identity::FIRST_REALM_SECRET;
use actrix_proto::mesh::{
    CreateRealmRequest, ListRealmsRequest, Realm, RotateRealmSecretRequest, UpdateRealmRequest,
    admin_client::AdminClient, realm::Status,
};
use actrix_rpc::Channel;
use actrix_time::UnixTime;

use super::{command::ChosenSecret, policy::Policy, summary::RealmSummary};
use crate::{
    clients::Clients,
    error::{Error, Result},
    paging::all_pages,
};

/// For how long a replaced secret is still accepted, unless `--overlap` says otherwise.
pub const DEFAULT_OVERLAP: Duration = Duration::from_secs(4 * 3600);

/// The realm that `dev` and the chart make, whose secret is also kept in `secrets.dir`.
const FIRST_REALM_ID: u32 = 1;

/// What the operator is told when that copy could not be updated.
const STALE_FILE_NOTE: &str = "the file realm-1, which `check` reads, cannot be written; put the \
    new secret there, or on Kubernetes into that entry of the mesh's Secret";

/// Reads and changes realms for one command. Each change answers with the realm as it then is.
pub(crate) struct Realms<'a> {
    clients: &'a Clients,
    admin: AdminClient<Channel>,
    /// The time from which an expiry such as `30d` counts.
    now: UnixTime,
}

impl<'a> Realms<'a> {
    pub(crate) fn new(clients: &'a Clients, now: UnixTime) -> Result<Self> {
        Ok(Self {
            clients,
            admin: clients.admin()?,
            now,
        })
    }

    /// Lists every realm, in the order of their ids.
    pub(crate) async fn list(self) -> Result<Vec<RealmSummary>> {
        let realms = self.records().await?;
        Ok(realms.into_iter().map(RealmSummary::from).collect())
    }

    /// Every realm as ais records it, in the order of their ids.
    pub(crate) async fn records(self) -> Result<Vec<Realm>> {
        let fetch_page = |last: Option<&Realm>| {
            let mut admin = self.admin.clone();
            let request = ListRealmsRequest {
                after_id: last.map_or(0, |realm| realm.realm_id),
            };
            async move {
                let page = admin.list_realms(request).await?.into_inner();
                Ok(page.realms)
            }
        };

        all_pages(fetch_page).await
    }

    /// Makes a realm. Without a `realm_id`, it gets the next free one.
    pub(crate) async fn create(
        &mut self,
        name: String,
        realm_id: Option<u32>,
        policy: Policy,
        secret: ChosenSecret,
    ) -> Result<RealmSummary> {
        let chosen = policy.into_changes(self.now)?;
        let request = self.clients.attributed(CreateRealmRequest {
            name,
            realm_id,
            secret: secret.read()?,
            admission: chosen.admission.unwrap_or_default(),
            expires_at: chosen.expires_at.unwrap_or_default(),
            allow_by_default: chosen.allow_by_default.unwrap_or_default(),
            root_dids: chosen.add_root_dids,
        });

        let reply = self.admin.create_realm(request).await?;
        Ok(reply.into_inner().into())
    }

    /// Changes the parts of a realm's policy that `policy` names, and removes root DIDs.
    pub(crate) async fn update(
        &mut self,
        realm_id: u32,
        policy: Policy,
        remove_root_dids: Vec<String>,
    ) -> Result<RealmSummary> {
        let changes = UpdateRealmRequest {
            realm_id,
            remove_root_dids,
            ..policy.into_changes(self.now)?
        };
        self.apply(changes).await
    }

    pub(crate) async fn suspend(&mut self, realm_id: u32) -> Result<RealmSummary> {
        self.set_status(realm_id, Status::Suspended).await
    }

    pub(crate) async fn resume(&mut self, realm_id: u32) -> Result<RealmSummary> {
        self.set_status(realm_id, Status::Normal).await
    }

    pub(crate) async fn terminate(&mut self, realm_id: u32) -> Result<RealmSummary> {
        self.set_status(realm_id, Status::Terminated).await
    }

    /// Gives a realm a new secret. The old one is still accepted for the duration `overlap`.
    ///
    /// For the first realm, this also updates the copy of the secret in `secrets`.
    pub(crate) async fn rotate_secret(
        &mut self,
        realm_id: u32,
        overlap: Option<String>,
        secret: ChosenSecret,
        secrets: &SecretDir,
    ) -> Result<RealmSummary> {
        let overlap = match overlap {
            Some(text) => humantime::parse_duration(&text).map_err(Error::InvalidOverlap)?,
            None => DEFAULT_OVERLAP,
        };
        let request = self.clients.attributed(RotateRealmSecretRequest {
            realm_id,
            overlap: overlap.as_secs(),
            secret: secret.read()?,
        });
        let reply = self.admin.rotate_realm_secret(request).await?.into_inner();

        let mut note = None;
        if realm_id == FIRST_REALM_ID && update_first_realm_file(secrets, &reply.secret).is_err() {
            note = Some(STALE_FILE_NOTE);
        }
        Ok(RealmSummary {
            note,
            ..reply.into()
        })
    }

    async fn set_status(&mut self, realm_id: u32, status: Status) -> Result<RealmSummary> {
        let changes = UpdateRealmRequest {
            realm_id,
            status: Some(status.into()),
            ..Default::default()
        };
        self.apply(changes).await
    }

    async fn apply(&mut self, changes: UpdateRealmRequest) -> Result<RealmSummary> {
        let request = self.clients.attributed(changes);
        let reply = self.admin.update_realm(request).await?;
        Ok(reply.into_inner().into())
    }
}

/// Replaces the copy of the first realm's secret, if there is one, so that `dev` prints and
/// `check` uses a secret that works.
fn update_first_realm_file(secrets: &SecretDir, secret: &str) -> Result<(), FileError> {
    let file = secrets.path().join(FIRST_REALM_SECRET);
    if file.exists() {
        replace_private(&file, secret.as_bytes())?;
    }
    Ok(())
}
