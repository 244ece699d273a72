//! The services inside the test's own process, on a clock that the test moves.

use std::{net::SocketAddr, ops::Deref, time::Duration};

use actrix_host::{Clock, Rate};
use actrix_proto::mesh::admin_client::AdminClient;
use actrix_rpc::{Channel, Member, Party};
use actrix_store::Location;
use tempfile::TempDir;
use tokio::net::TcpListener;

use crate::{Cli, Door, dev::member, eventually};

pub struct Embedded {
    pub door: Door,
    pub clock: Clock,
    pub admin: AdminClient<Channel>,
    ks: Member,
    ks_address: String,
    ais_address: String,
    directory: TempDir,
}

impl Deref for Embedded {
    type Target = Door;

    fn deref(&self) -> &Door {
        &self.door
    }
}

async fn listener() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

impl Embedded {
    /// With the default lives, but for the key's: credentials and tolerance of an hour, heartbeats of 30 s.
    pub async fn start(key_ttl: u64) -> Self {
        Self::with_heartbeat(key_ttl, 30).await
    }

    pub async fn with_heartbeat(key_ttl: u64, heartbeat: u64) -> Self {
        let (directory, clock) = (TempDir::new().unwrap(), Clock::manual(1_800_000_000));
        let secrets = directory.path().join("secrets");
        Cli::with_settings(&[format!("secrets.dir={}", secrets.display())]).ok("secrets init");
        let [ks, ais, signaling, operator] =
            [Party::Ks, Party::Ais, Party::Signaling, Party::Operator]
                .map(|party| member(party, &secrets, &clock));
        let ((ks_port, ks_address), (ais_port, ais_address), (public, address)) =
            (listener().await, listener().await, listener().await);
        let (store, credential_ttl) = (Location::embedded(directory.path()), 3600);

        actrix_ks::start(
            ks.clone(),
            actrix_ks::Config {
                store: store.clone(),
                key_ttl,
                tolerance: 3600,
            },
            ks_port,
            None,
        )
        .await
        .unwrap();
        let config = actrix_ais::Config {
            store,
            ks_address: ks_address.clone(),
            credential_ttl,
            renewal_ttl: 86_400,
            heartbeat,
            rotate_every: 0,
            realm_registrations: Rate::default(),
            first_realm: true,
        };
        actrix_ais::start(ais.clone(), config, ais_port, None)
            .await
            .unwrap();
        let admin = AdminClient::new(operator.channel(Party::Ais, &ais_address).unwrap());
        let config = actrix_signaling::Config {
            ks_address: ks_address.clone(),
            ais_address: ais_address.clone(),
            advertised_ip: [127, 0, 0, 1].into(),
            cache: None,
            tls_dir: None,
            heartbeat,
            credential_ttl,
            location: None,
            trusted_proxies: vec![],
            limits: Default::default(),
            drain_spread: Duration::ZERO,
        };
        actrix_signaling::start(signaling.clone(), config, public, listener().await.0, None)
            .await
            .unwrap();
        eventually("the services are ready", async || {
            ais.lifecycle
                .unready()
                .or(signaling.lifecycle.unready())
                .is_none()
        })
        .await;
        let door = Door::new(
            &address,
            operator.secrets.watch("realm-1").unwrap().get().current(),
        );
        // A jump of the clock would spoil the credential of a key fetch that is still under way.
        door.actor("acme:first:1").await;
        Self {
            door,
            clock,
            admin,
            ks,
            ks_address,
            ais_address,
            directory,
        }
    }

    /// Adds a relay with one worker and no limit that has a setting.
    pub async fn start_turn(&self) -> SocketAddr {
        let turn = member(Party::Turn, &self.directory().join("secrets"), &self.clock);
        let listeners =
            actrix_turn::Listeners::bind(&[([127, 0, 0, 1], 0).into()], &[], 1).unwrap();
        let address = listeners.addresses()[0];
        let config = actrix_turn::Config {
            ks_address: self.ks_address.clone(),
            ais_address: self.ais_address.clone(),
            advertised: vec![],
            ports: 49_152..=65_535,
            tls_dir: None,
            stun_realm: "test".into(),
            allowed_peers: vec![],
            denied_peers: vec![],
            batch_window: Duration::ZERO,
            limits: Default::default(),
        };
        actrix_turn::start(turn.clone(), config, listeners, listener().await.0, None)
            .await
            .unwrap();
        eventually("turn is ready", async || turn.lifecycle.unready().is_none()).await;
        address
    }

    pub fn advance(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }

    pub async fn stop_ks(&self) {
        self.ks
            .lifecycle
            .drain(tokio::time::Instant::now() + Duration::from_secs(5))
            .await;
    }

    pub async fn key_ids(&self) -> Vec<u32> {
        let index = self
            .admin
            .clone()
            .list_keys(actrix_proto::mesh::ListKeysRequest {})
            .await
            .unwrap()
            .into_inner();
        index.keys.iter().map(|key| key.key_id).collect()
    }

    pub fn directory(&self) -> &std::path::Path {
        self.directory.path()
    }
}
