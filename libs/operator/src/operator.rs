//! The entry point of the crate, which passes each command to the module that carries it out.

use actrix_host::SecretDir;
use actrix_rpc::{Member, Party};
use actrix_time::Clock;

use crate::{
    actors::{self, ActorCommand},
    answer::Answer,
    audit::{self, AuditEntry, SecretChange},
    clients::{Clients, ServiceAddress},
    command::Command,
    error::Result,
    explain,
    keys::{self, KeySummary, KeysCommand},
    manufacturers,
    packages::{self, PackageCommand},
    realms::{AclCommand, RealmCommand, Realms, rules},
    records::Records,
    status::{self, ReplicaMetrics},
    tap::{self, Tap},
};

/// Runs commands against a mesh, with the hop keys of the command line or of the console.
#[derive(Clone)]
pub struct Operator {
    clients: Clients,
    secrets: SecretDir,
    clock: Clock,
}

impl Operator {
    /// An operator that calls the services at `addresses` with `member`'s keys.
    pub fn new(member: &Member, addresses: &[ServiceAddress<'_>]) -> Self {
        Self {
            clients: Clients::new(member, addresses),
            secrets: member.secrets.clone(),
            clock: member.clock.clone(),
        }
    }

    /// The same operator, whose changes the audit log attributes to `name`.
    pub fn named(&self, name: &str) -> Self {
        Self {
            clients: self.clients.named(name),
            secrets: self.secrets.clone(),
            clock: self.clock.clone(),
        }
    }

    /// Carries out a command. The caller first confirms its [`Command::warning`], if it has one.
    pub async fn run(&self, command: Command) -> Result<Answer> {
        let answer = match command {
            Command::Status => Answer::Status(status::of_mesh(&self.clients).await),
            Command::Realm(command) => self.realm(command).await?,
            Command::Keys(command) => Answer::Keys(self.keys(command).await?),
            Command::Actor(command) => self.actor(command).await?,
            Command::Manufacturer(command) => {
                Answer::ManufacturerKeys(manufacturers::run(&self.clients, command).await?)
            }
            Command::Package(command) => self.package(command).await?,
            Command::Explain { caller, callee } => {
                let explanation = explain::explain(&self.clients, caller, callee).await?;
                Answer::Explanation(Box::new(explanation))
            }
            Command::Audit { before, limit } => Answer::Audit(self.audit(before, limit).await?),
        };
        Ok(answer)
    }

    /// Gives access to realms, manufacturers and packages in the form in which ais records them.
    pub fn records(&self) -> Records {
        Records {
            clients: self.clients.clone(),
            secrets: self.secrets.clone(),
            now: self.clock.now(),
        }
    }

    /// Carries out a `keys` command, for which ais calls ks, and lists the keys as they then are.
    pub async fn keys(&self, command: KeysCommand) -> Result<Vec<KeySummary>> {
        keys::run(&self.clients, &self.clock, command).await
    }

    /// Reads at most `limit` entries of ais's audit log that are older than the entry `before`.
    pub async fn audit(&self, before: Option<u64>, limit: Option<u32>) -> Result<Vec<AuditEntry>> {
        audit::list(&self.clients, before, limit).await
    }

    /// Tells the audit log that the file of the secret `name` has been changed.
    pub async fn record_secret_change(&self, name: &str, change: SecretChange) -> Result<()> {
        audit::record_secret_change(&self.clients, name, change).await
    }

    /// Asks every replica of `service`, ready or not, for its metrics.
    pub async fn survey(&self, service: Party) -> Vec<ReplicaMetrics> {
        status::survey(&self.clients, service).await
    }

    /// Follows the signaling events of `actor`, which is an id or a type.
    pub async fn tap(&self, actor: &str) -> Result<Tap> {
        tap::open(&self.clients, actor).await
    }

    async fn realm(&self, command: RealmCommand) -> Result<Answer> {
        let mut realms = Realms::new(&self.clients, self.clock.now())?;
        let changed = match command {
            RealmCommand::List => return Ok(Answer::Realms(realms.list().await?)),
            RealmCommand::Acl(command) => return self.realm_acl(command).await,
            RealmCommand::Create {
                name,
                id,
                policy,
                secret,
            } => realms.create(name, id, policy, secret).await?,
            RealmCommand::Update {
                id,
                policy,
                remove_roots,
            } => realms.update(id, policy, remove_roots).await?,
            RealmCommand::Suspend { id } => realms.suspend(id).await?,
            RealmCommand::Resume { id } => realms.resume(id).await?,
            RealmCommand::Terminate { id } => realms.terminate(id).await?,
            RealmCommand::RotateSecret {
                id,
                overlap,
                secret,
            } => {
                realms
                    .rotate_secret(id, overlap, secret, &self.secrets)
                    .await?
            }
        };
        Ok(Answer::Realm(changed))
    }

    async fn realm_acl(&self, command: AclCommand) -> Result<Answer> {
        let clients = &self.clients;
        let answer = match command {
            AclCommand::Add(rule) => Answer::Rule(rules::add(clients, rule).await?),
            AclCommand::List { realm } => Answer::Rules(rules::list(clients, realm).await?),
            AclCommand::Remove { realm, rule } => {
                Answer::Rule(rules::remove(clients, realm, rule).await?)
            }
        };
        Ok(answer)
    }

    async fn actor(&self, command: ActorCommand) -> Result<Answer> {
        match command {
            ActorCommand::List {
                search,
                after,
                limit,
            } => {
                let page = actors::list(&self.clients, search, after, limit).await?;
                Ok(Answer::Actors(page))
            }
            ActorCommand::Revoke { id } => {
                let revoked = actors::revoke(&self.clients, id).await?;
                Ok(Answer::RevokedActor(revoked))
            }
        }
    }

    async fn package(&self, command: PackageCommand) -> Result<Answer> {
        match command {
            PackageCommand::List { manufacturer } => {
                let packages = packages::list(&self.clients, manufacturer).await?;
                Ok(Answer::Packages(packages))
            }
            PackageCommand::Revoke { id } => {
                let revoked = packages::revoke(&self.clients, id).await?;
                Ok(Answer::Package(revoked))
            }
        }
    }
}
