//! Two actors of one generation, and what they should be able to do.

use std::time::Duration;

use actrix_client::{
    Connection, Credential, Event, Generation, Identity, Mesh, Registration, Signal,
    proto::{actr::Ping, webrtc::SessionDescription},
};
use anyhow::{Context, Result, bail, ensure};

const EVENT_PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Pair {
    pub caller: Connection,
    pub callee: Connection,
}

/// A type that nobody else is using.
pub(crate) fn fresh_type(generation: Generation, role: &str) -> String {
    let name = format!("{role}-{:08x}", rand::random::<u32>());
    if generation == Generation::Sealed {
        format!("actrix+{name}")
    } else {
        format!("actrix:{name}:1")
    }
}

pub(crate) async fn next_event(actor: &mut Connection) -> Result<Event> {
    match tokio::time::timeout(EVENT_PATIENCE, actor.next_event())
        .await
        .context("nothing arrived")??
    {
        Event::Refused(refusal) => Err(actrix_client::Error::Refused(refusal).into()),
        event => Ok(event),
    }
}

impl Pair {
    pub(crate) async fn register(
        mesh: &Mesh,
        generation: Generation,
        realm: u32,
        secret: &str,
    ) -> Result<Self> {
        let [caller, callee] = ["caller", "callee"].map(|role| fresh_type(generation, role));
        let callee = Connection::register(
            mesh,
            &Registration::new(realm, &callee, secret)?.allow(&caller)?,
        )
        .await?;
        Ok(Self {
            caller: Connection::register(mesh, &Registration::new(realm, &caller, secret)?).await?,
            callee,
        })
    }

    pub(super) fn identities(&self) -> [&Identity; 2] {
        [self.caller.identity(), self.callee.identity()]
    }

    /// The real credential works, and one with a bit changed does not.
    pub(super) async fn authenticate(&mut self, mesh: &Mesh) -> Result<()> {
        self.caller.ping(Ping::default()).await?;
        let mut forged = self.caller.identity().clone();
        let (Credential::Sealed { token: bytes, .. }
        | Credential::Signed {
            signature: bytes, ..
        }) = &mut forged.credential;
        bytes.iter_mut().rev().take(1).for_each(|byte| *byte ^= 1);
        match Connection::open(mesh, forged).await {
            Err(error) if error.code() == Some(401) => Ok(()),
            Err(error) => Err(error.into()),
            Ok(_) => bail!("a forged credential was accepted"),
        }
    }

    pub(crate) async fn route(&mut self) -> Result<()> {
        let found = self
            .caller
            .route(&self.callee.id().actor_type.clone(), 1)
            .await?;
        ensure!(
            found == [self.callee.id().clone()],
            "the callee was not found; with several replicas, check cache.url"
        );
        Ok(())
    }

    pub(super) async fn relay(&mut self) -> Result<()> {
        let Self { caller, callee } = self;
        caller.negotiate(callee.id()).await?;
        let roles = (next_event(caller).await?, next_event(callee).await?);
        ensure!(
            matches!(roles, (Event::Role { offers: a, .. }, Event::Role { offers: b, .. }) if a != b),
            "not exactly one side was told to offer"
        );
        self.exchange().await
    }

    /// Keeps both listed, and their credentials live.
    pub(crate) async fn heartbeat(&mut self) -> Result<()> {
        for actor in [&mut self.caller, &mut self.callee] {
            if actor
                .ping(Ping::default())
                .await?
                .credential_warning
                .is_some()
            {
                actor.renew().await?;
            }
        }
        Ok(())
    }

    /// An offer there, and an answer back.
    pub(crate) async fn exchange(&mut self) -> Result<()> {
        let signal = Signal::Description(SessionDescription {
            sdp: "v=0".into(),
            ..Default::default()
        });
        let pass = async |from: &mut Connection, to: &mut Connection| {
            from.relay(to.id(), &signal).await?;
            let sender = from.id().clone();
            let arrived = tokio::select! {
                arrived = next_event(to) => arrived?,
                refused = next_event(from) => refused?,
            };
            ensure!(
                arrived
                    == Event::Signal {
                        from: sender,
                        signal: signal.clone()
                    },
                "a relay arrived changed"
            );
            Ok(())
        };
        pass(&mut self.caller, &mut self.callee).await?;
        pass(&mut self.callee, &mut self.caller).await
    }

    pub(super) async fn renew(&mut self) -> Result<()> {
        let before = self.caller.id().clone();
        self.caller.renew().await?;
        ensure!(
            *self.caller.id() == before,
            "the renewal changed the actor's id"
        );
        Ok(self.caller.ping(Ping::default()).await.map(drop)?)
    }

    pub(super) async fn reconnect(&mut self) -> Result<()> {
        self.callee.reconnect().await?;
        self.route().await
    }

    /// The old credential still works, and a renewal moves to the new key.
    pub(super) async fn cross_rotation(&mut self, new_key: u64) -> Result<()> {
        self.caller.ping(Ping::default()).await?;
        // Another ais replica hears of the key within a second.
        for _ in 0..20 {
            self.renew().await?;
            if u64::from(self.caller.identity().credential.key().0) >= new_key {
                return Ok(());
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        bail!("ais goes on issuing under the old key")
    }
}
