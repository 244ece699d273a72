//! Tests of administration alone, on a temporary store.

mod pages;

use std::time::Duration;

use actrix_identity::RealmId;
use actrix_proto::mesh::{
    CreateRealmRequest, ListAuditRequest, RealmWithSecret, RotateRealmSecretRequest,
    UpdateRealmRequest, realm::Status,
};

use super::{Administration, Author};
use crate::{
    realms::RealmCache,
    test_support::{START, TemporaryStore, manual_clock, refusal_of},
};

/// Administration of an empty store, by one operator.
struct Fixture {
    admin: Administration,
    author: Author,
    realms: RealmCache,
    temporary: TemporaryStore,
}

impl Fixture {
    async fn new() -> Self {
        let temporary = TemporaryStore::open().await;
        let realms = temporary.follow_realms(&manual_clock()).await;
        let credential_ttl = Duration::from_secs(3600);
        Self {
            admin: Administration::new(&temporary.store, realms.clone(), credential_ttl),
            author: Author::operator("ada", "operator", START),
            realms,
            temporary,
        }
    }

    /// Creates a realm named "shop", with the next free id and a random secret.
    async fn create_realm(&self) -> RealmWithSecret {
        let request = CreateRealmRequest {
            name: "shop".into(),
            ..CreateRealmRequest::default()
        };
        let created = self.admin.realms.create(&self.author, request).await;
        created.unwrap()
    }

    /// The entries of the audit log, newest first, as lines of text.
    async fn audit_lines(&self) -> Vec<String> {
        let page = self.admin.audit.list(ListAuditRequest::default()).await;
        let entries = page.unwrap().entries.into_iter();
        entries
            .map(|entry| format!("{}: {}: {}", entry.operator, entry.action, entry.subject))
            .collect()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_change_is_logged_and_a_refused_one_is_not() {
    let fixture = Fixture::new().await;
    let realms = &fixture.admin.realms;
    fixture.create_realm().await;

    let terminate = UpdateRealmRequest {
        realm_id: 1,
        status: Some(Status::Terminated.into()),
        allow_by_default: Some(true),
        ..UpdateRealmRequest::default()
    };
    let first = realms.update(&fixture.author, terminate.clone()).await;
    assert_eq!(first.unwrap().status(), Status::Terminated);

    let second = realms.update(&fixture.author, terminate).await;
    assert_eq!(refusal_of(second).code, 422);

    assert_eq!(
        fixture.audit_lines().await,
        [
            "ada (operator): terminate realm: realm 1, allow by default true",
            "ada (operator): create realm: realm 1 (shop)",
        ]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rotated_secret_is_accepted_until_its_overlap_ends() {
    let fixture = Fixture::new().await;
    let old_secret = fixture.create_realm().await.secret;

    let request = RotateRealmSecretRequest {
        realm_id: 1,
        overlap: 60,
        secret: Some("new secret".into()),
    };
    let rotated = fixture.admin.realms.rotate_secret(&fixture.author, request);
    assert_eq!(rotated.await.unwrap().secret, "new secret");

    let view = fixture.realms.view();
    let last_second = START + Duration::from_secs(59);
    let overlap_end = START + Duration::from_secs(60);
    assert!(view.accepts_secret(RealmId(1), &old_secret, last_second));
    assert!(!view.accepts_secret(RealmId(1), &old_secret, overlap_end));
    assert!(view.accepts_secret(RealmId(1), "new secret", overlap_end));
}
