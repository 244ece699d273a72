//! This replica's copy of the realms and revocations, which it admits by and passes on to signaling and turn.

use std::{collections::BTreeMap, sync::Arc};

use actrix_host::Clock;
use actrix_identity::{RealmId, Refusal, Standing};
use actrix_proto::mesh::{Realm, StandingUpdate, realm::Admission, standing_update::Revocation};
use actrix_rpc::Member;
use actrix_store::{Store, load};
use arc_swap::ArcSwap;
use diesel::{AsChangeset, ExpressionMethods, Insertable, QueryDsl, Queryable};
use futures_util::{Stream, StreamExt, stream};
use tokio::{
    sync::{Mutex, watch},
    time::Instant,
};

use crate::{
    failure::{Result, stored},
    hashes,
    tables::{realms, revocations},
};

/// Realms or revocations in one message of a watch.
const PAGE: usize = 500;

#[derive(Clone, Default, Queryable, Insertable, AsChangeset)]
#[diesel(table_name = realms)]
pub(crate) struct RealmRow {
    pub id: i64,
    pub realm: Vec<u8>,
    pub secret: Vec<u8>,
    pub previous_secret: Vec<u8>,
    pub previous_until: i64,
    pub revision: i64,
}

#[derive(Clone, Default)]
pub(crate) struct View {
    revision: i64,
    pub standing: Standing,
    realms: BTreeMap<RealmId, Arc<(Realm, RealmRow)>>,
    /// By serial, each with its revision.
    revocations: BTreeMap<u64, (i64, Revocation)>,
}

impl View {
    pub(crate) fn realms(&self, after: u32) -> impl Iterator<Item = &Realm> {
        self.realms
            .range(RealmId(after)..)
            .map(|(_, held)| &held.0)
            .filter(move |realm| realm.realm_id != after)
    }

    /// Whether the realm is usable, and open or opened by this secret.
    pub(crate) fn admit(&self, id: RealmId, secret: &str, now: u64) -> Result<(), Refusal> {
        let admission = self.standing.realm(id, now)?.admission();
        let matches = self.realms.get(&id).map(|held| &held.1).is_some_and(|row| {
            hashes::matches_salted(&row.secret, secret)
                || ((now as i64) < row.previous_until
                    && hashes::matches_salted(&row.previous_secret, secret))
        });
        match admission {
            Admission::Open => Ok(()),
            Admission::Secret if matches => Ok(()),
            Admission::Secret if secret.is_empty() => {
                Err(Refusal::realm(format_args!("realm {id} needs its secret")))
            }
            Admission::Secret => Err(Refusal::realm(format_args!(
                "the secret of realm {id} is wrong"
            ))),
            Admission::Capability => Err(Refusal::realm(format_args!(
                "realm {id} admits only by capability or ticket"
            ))),
        }
    }

    fn changes_since(&self, revision: i64) -> Vec<StandingUpdate> {
        let realms: Vec<_> = self
            .realms
            .values()
            .filter(|held| held.1.revision > revision)
            .map(|held| held.0.clone())
            .collect();
        let revoked: Vec<_> = self
            .revocations
            .values()
            .filter(|held| held.0 > revision)
            .map(|held| held.1)
            .collect();
        let realms = realms.chunks(PAGE).map(|page| StandingUpdate {
            realms: page.into(),
            partial: true,
            ..Default::default()
        });
        let revoked = revoked.chunks(PAGE).map(|page| StandingUpdate {
            revocations: page.into(),
            partial: true,
            ..Default::default()
        });
        realms
            .chain(revoked)
            .chain([StandingUpdate::default()])
            .collect()
    }
}

#[derive(Clone)]
pub(crate) struct Realms(Arc<Inner>);

struct Inner {
    store: Store,
    clock: Clock,
    view: ArcSwap<View>,
    /// Whether the database can be read; marked at each change of the view.
    changes: watch::Sender<bool>,
    /// When the last catch-up began, and how it ended.
    caught_up: Mutex<Option<(Instant, Result<()>)>>,
}

impl Realms {
    pub(crate) async fn follow(store: &Store, member: &Member) -> Result<Self> {
        let mut revisions = store.follow(&member.lifecycle).await?;
        let realms = Self(Arc::new(Inner {
            store: store.clone(),
            clock: member.clock.clone(),
            view: ArcSwap::default(),
            changes: watch::Sender::new(true),
            caught_up: Mutex::default(),
        }));
        realms.catch_up().await?;
        let this = realms.clone();
        member.lifecycle.spawn(async move {
            while revisions.changed().await.is_ok() {
                let reachable = revisions.borrow_and_update().is_some();
                let current = reachable && this.catch_up().await.is_ok();
                this.0
                    .changes
                    .send_if_modified(|was| std::mem::replace(was, current) != current);
                if reachable && !current {
                    tokio::time::sleep(std::time::Duration::from_millis(200)).await;
                    revisions.mark_changed();
                }
            }
        });
        Ok(realms)
    }

    pub(crate) fn view(&self) -> Arc<View> {
        self.0.view.load_full()
    }

    /// Asks `judge`, and before taking no for an answer makes sure that the view is not behind another replica's write.
    pub(crate) async fn ask<T>(&self, judge: impl Fn(&View) -> Result<T, Refusal>) -> Result<T> {
        if let Ok(answer) = judge(&self.view()) {
            return Ok(answer);
        }
        Box::pin(self.catch_up()).await?;
        Ok(judge(&self.view())?)
    }

    /// Brings in every change committed before the call. Callers that wait together share one read.
    pub(crate) async fn catch_up(&self) -> Result<()> {
        let asked_at = Instant::now();
        let mut last = self.0.caught_up.lock().await;
        if let Some((_, outcome)) = last.as_ref().filter(|(began, _)| *began > asked_at) {
            return outcome.clone();
        }
        let began = Instant::now();
        last.insert((began, self.read_changes().await)).1.clone()
    }

    async fn read_changes(&self) -> Result<()> {
        let (mut db, known, now) = (self.0.store.read().await?, self.view(), self.0.clock.unix());
        let revision = db.revision().await?;
        if revision == known.revision {
            return Ok(());
        }
        // A restore, or a failover that lost writes, takes the database back.
        let known = if revision < known.revision {
            Arc::default()
        } else {
            known
        };
        let mut view = View {
            revision,
            ..View::clone(&known)
        };
        for row in load!(
            db,
            RealmRow,
            realms::table.filter(realms::revision.gt(known.revision))
        )? {
            view.realms.insert(
                RealmId(row.id as u32),
                Arc::new((stored("realm", &row.realm)?, row)),
            );
        }
        view.revocations
            .retain(|_, (_, revocation)| revocation.until >= now);
        for (serial, until, at) in load!(
            db,
            (i64, i64, i64),
            revocations::table.filter(revocations::revision.gt(known.revision))
        )? {
            view.revocations.insert(
                serial as u64,
                (
                    at,
                    Revocation {
                        serial: serial as u64,
                        until: until as u64,
                    },
                ),
            );
        }
        view.changes_since(known.revision)
            .into_iter()
            .for_each(|update| view.standing.apply(update, now));
        self.0.view.store(Arc::new(view));
        self.0.changes.send_replace(true);
        Ok(())
    }

    /// Everything, then each change. `None` without the database, and the stream ends when it is lost: the follower
    /// keeps what it has and looks for a replica that is up to date.
    pub(crate) fn watch(&self) -> Option<impl Stream<Item = StandingUpdate> + use<>> {
        let mut changes = Some(self.0.changes.subscribe()).filter(|changes| *changes.borrow())?;
        changes.mark_changed();
        let pages = stream::unfold(
            (self.clone(), changes, 0),
            |(this, mut changes, sent)| async move {
                changes.changed().await.ok()?;
                let view = changes
                    .borrow_and_update()
                    .then(|| this.view())
                    .filter(|view| view.revision >= sent)?;
                Some((
                    stream::iter(view.changes_since(sent)),
                    (this, changes, view.revision),
                ))
            },
        );
        Some(pages.flatten())
    }
}
