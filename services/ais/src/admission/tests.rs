//! Tests of admission alone, on a temporary store.

use std::time::Duration;

use actrix_capability::{
    Action, Grant, KeyKind, PrivateKey, SECOND, Token,
    admission::{path, prove},
};
use actrix_host::Rate;
use actrix_identity::{RealmId, Refusal};
use actrix_proto::{Message, mesh::Realm};
use actrix_store::execute;
use actrix_time::Clock;
use diesel::insert_into;

use super::{Admission, Admitted};
use crate::{
    failure::Result,
    realms::RealmRow,
    tables::realms,
    test_support::{START, TemporaryStore, manual_clock, refusal_of},
};

const REALM: RealmId = RealmId(7);
const SECRET: &str = "the secret";

/// Admission to one realm, which admits by [`SECRET`] and by chains from `root`.
struct Fixture {
    admission: Admission,
    clock: Clock,
    root: PrivateKey,
    temporary: TemporaryStore,
}

/// A key, and the token with which the realm's root lets it register `acme:echo` for an hour.
struct Holder {
    key: PrivateKey,
    token: Token,
}

impl Fixture {
    async fn new(rate: Rate) -> Self {
        let temporary = TemporaryStore::open().await;
        let clock = manual_clock();
        let root = PrivateKey::generate(KeyKind::Ed25519);
        let realm = Realm {
            realm_id: REALM.0,
            root_dids: vec![root.did().to_string()],
            ..Realm::default()
        };

        let mut db = temporary.store.begin().await.unwrap();
        let revision = db.next_revision().await.unwrap();
        let row = RealmRow::new(REALM.0, realm.encode_to_vec(), SECRET, revision);
        execute!(db, insert_into(realms::table).values(&row)).unwrap();
        db.commit().await.unwrap();

        let realms = temporary.follow_realms(&clock).await;
        Self {
            admission: Admission::new(temporary.store.clone(), clock.clone(), realms, rate),
            clock,
            root,
            temporary,
        }
    }

    fn new_holder(&self) -> Holder {
        let key = PrivateKey::generate(KeyKind::Ed25519);
        let capabilities = [path(REALM.0, "acme", "echo").unwrap()];
        let expires_at = self.clock.unix_nanos() + 3600 * SECOND;
        let grant = Grant::new(Action::Delegate, key.did(), &capabilities, expires_at);
        let token = Token::issue(&self.root, grant, None).unwrap();
        Holder { key, token }
    }

    fn new_proof(&self, holder: &Holder) -> String {
        let wanted = path(REALM.0, "acme", "echo").unwrap();
        prove(&holder.key, &holder.token, &wanted, self.clock.unix_nanos()).unwrap()
    }

    async fn admit(&self, presented: &str) -> Result<Admitted> {
        let actor_type = "acme:echo:1".parse().unwrap();
        self.admission.admit(REALM, &actor_type, presented).await
    }

    /// Admits an actor and commits the record of that, as a registration does.
    async fn admit_and_record(&self, presented: &str, attempt: &[u8]) -> Result<()> {
        let admitted = self.admit(presented).await?;
        let mut db = self.temporary.store.begin().await?;
        admitted.record(&mut db, 1, attempt).await?;
        Ok(db.commit().await?)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_secret_admits_and_a_stranger_does_not_use_up_the_realms_rate() {
    let one_per_second = Rate {
        per_second: 1,
        burst: 1,
    };
    let fixture = Fixture::new(one_per_second).await;

    assert_eq!(
        refusal_of(fixture.admit("a guess").await),
        Refusal::realm("the secret of realm 7 is wrong")
    );
    assert!(matches!(fixture.admit(SECRET).await, Ok(Admitted::ByRealm)));
    assert_eq!(refusal_of(fixture.admit(SECRET).await).code, 429);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proof_admits_one_request_and_the_retries_of_that_request() {
    let fixture = Fixture::new(Rate::default()).await;
    let proof = fixture.new_proof(&fixture.new_holder());

    fixture.admit_and_record(&proof, b"first").await.unwrap();
    fixture.admit_and_record(&proof, b"first").await.unwrap();
    assert_eq!(
        refusal_of(fixture.admit_and_record(&proof, b"second").await),
        Refusal::realm("capability: the proof has been used before")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ticket_admits_for_ten_minutes() {
    let fixture = Fixture::new(Rate::default()).await;
    let proof = fixture.new_proof(&fixture.new_holder());
    let ten_minutes = Duration::from_secs(600);

    let reply = fixture.admission.create_ticket(proof.as_bytes(), b"").await;
    let reply = reply.unwrap();
    assert_eq!(reply.expires_at, START + ten_minutes);
    fixture.admit_and_record(&reply.ticket, b"").await.unwrap();

    fixture.clock.advance(ten_minutes);
    assert_eq!(
        refusal_of(fixture.admit(&reply.ticket).await),
        Refusal::realm("capability: the ticket is unknown or has expired")
    );
}
