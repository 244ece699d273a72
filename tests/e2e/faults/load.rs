//! Actors that keep working in the background while a test breaks parts of the mesh.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use actrix_client::{Connection, Error};
use actrix_tests::{Endpoint, GENERATIONS, deliver_signal, eventually, finds, ping};
use parking_lot::Mutex;
use tokio::{task::JoinSet, time::sleep};

/// The pause between two rounds of one task.
const ROUND_INTERVAL: Duration = Duration::from_millis(30);

/// How many more rounds each task must finish to show that it still makes progress.
const ROUNDS_OF_PROGRESS: usize = 10;

/// Background tasks that repeat their work until this is dropped. No round may ever fail.
#[derive(Default)]
pub(super) struct Load {
    tasks: JoinSet<()>,
    /// How many rounds each task has finished.
    round_counters: Vec<Arc<AtomicUsize>>,
    /// The error of every round that has failed.
    failures: Arc<Mutex<Vec<String>>>,
}

impl Load {
    /// Starts a caller and a callee of each generation, which ping, route and exchange signals.
    pub(super) async fn talking(callers_at: &Endpoint, callees_at: &Endpoint) -> Self {
        let mut load = Self::default();
        for type_named in GENERATIONS {
            let caller_type = type_named("talker");
            let callee_type = type_named("listener");
            let caller = callers_at.actor(&caller_type).await;
            let callee = callees_at.callee(&callee_type, &caller_type).await;
            load.spawn(Conversation { caller, callee });
        }
        load
    }

    /// Adds tasks that register and renew new actors of both generations at each endpoint.
    pub(super) fn add_registrations(&mut self, endpoints: &[Endpoint]) {
        for endpoint in endpoints {
            for type_named in GENERATIONS {
                self.spawn(Registrations {
                    endpoint: endpoint.clone(),
                    actor_type: type_named("newcomer"),
                });
            }
        }
    }

    /// Waits until every task has finished some more rounds, and asserts that none has ever failed.
    pub(super) async fn assert_carries_on(&mut self) {
        let rounds_before = self.rounds();

        eventually("the load makes progress", async || {
            // A task ends only by panicking.
            let ended_task = self.tasks.try_join_next();
            assert!(ended_task.is_none(), "a task of the load has failed");
            assert_eq!(*self.failures.lock(), Vec::<String>::new());

            let rounds_now = self.rounds();
            let mut counts = rounds_now.iter().zip(&rounds_before);
            counts.all(|(now, before)| *now >= before + ROUNDS_OF_PROGRESS)
        })
        .await;
    }

    /// How many rounds each task has finished so far.
    fn rounds(&self) -> Vec<usize> {
        let counters = self.round_counters.iter();
        counters.map(|counter| counter.load(Relaxed)).collect()
    }

    fn spawn(&mut self, mut work: impl Work) {
        let round_counter = Arc::new(AtomicUsize::new(0));
        self.round_counters.push(round_counter.clone());
        let failures = self.failures.clone();

        self.tasks.spawn(async move {
            loop {
                if let Err(error) = work.round().await {
                    failures.lock().push(error.to_string());
                }
                round_counter.fetch_add(1, Relaxed);
                sleep(ROUND_INTERVAL).await;
            }
        });
    }
}

/// What one task of a [`Load`] does again and again.
trait Work: Send + 'static {
    fn round(&mut self) -> impl Future<Output = Result<(), Error>> + Send;
}

/// Two connected actors that find each other and send a signal each way.
struct Conversation {
    caller: Connection,
    callee: Connection,
}

impl Work for Conversation {
    async fn round(&mut self) -> Result<(), Error> {
        ping(&mut self.callee).await?;

        let is_listed = finds(&mut self.caller, self.callee.id()).await;
        assert!(is_listed, "the callee has left the directory");

        deliver_signal(&mut self.caller, &mut self.callee).await?;
        deliver_signal(&mut self.callee, &mut self.caller).await
    }
}

/// A series of new actors, each of which registers, renews once and leaves.
struct Registrations {
    endpoint: Endpoint,
    actor_type: String,
}

impl Work for Registrations {
    async fn round(&mut self) -> Result<(), Error> {
        let mut actor = self.endpoint.try_actor(&self.actor_type).await?;
        actor.renew().await
    }
}
