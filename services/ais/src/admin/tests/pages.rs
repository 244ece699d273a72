//! Tests that the largest realms and manufacturers still travel in messages that gRPC accepts.

use actrix_identity::MAX_REALM_RULES;
use actrix_proto::{
    Message,
    mesh::{
        AddRealmRuleRequest, ListManufacturersRequest, ListRealmsRequest, Manufacturer, Realm,
        RealmRule, manufacturer::Key,
    },
};
use actrix_store::execute;
use diesel::insert_into;
use futures_util::StreamExt;

use super::Fixture;
use crate::{packages::manufacturers, realms::RealmRow, tables::realms, test_support::refusal_of};

/// The largest message that a gRPC client reads.
const MAX_MESSAGE_BYTES: usize = 4 * 1024 * 1024;

/// A rule whose two patterns are as long as a type can be.
fn longest_rule(rule_id: u32) -> RealmRule {
    let name = "n".repeat(32);
    let pattern = format!("{name}:{name}:{rule_id:064}");
    RealmRule {
        allow: true,
        caller_type: pattern.clone(),
        caller_realm_id: Some(u32::MAX),
        callee_type: pattern,
        only_without_acl: true,
        rule_id,
    }
}

/// Stores realms with the ids 1 to `count`, each with all the rules that it may have.
async fn store_full_realms(fixture: &Fixture, count: u32) -> Result<(), actrix_store::Error> {
    let store = &fixture.temporary.store;
    let mut db = store.begin().await?;
    let revision = db.next_revision().await?;

    for realm_id in 1..=count {
        let realm = Realm {
            realm_id,
            name: "full".into(),
            rules: (1..=MAX_REALM_RULES as u32).map(longest_rule).collect(),
            ..Realm::default()
        };
        let row = RealmRow::new(realm_id, realm.encode_to_vec(), "secret", revision);
        execute!(db, insert_into(realms::table).values(&row))?;
    }
    store.publish(db).await?;
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn full_realms_are_listed_and_watched_in_messages_that_fit() {
    let fixture = Fixture::new().await;
    store_full_realms(&fixture, 5).await.unwrap();

    let mut listed = Vec::new();
    loop {
        let after_id = listed.last().copied().unwrap_or_default();
        let page = fixture.admin.realms.list(ListRealmsRequest { after_id });
        let page = page.await.unwrap();
        assert!(page.encoded_len() < MAX_MESSAGE_BYTES);
        if page.realms.is_empty() {
            break;
        }
        listed.extend(page.realms.iter().map(|realm| realm.realm_id));
    }
    assert_eq!(listed, [1, 2, 3, 4, 5]);

    let mut watch = Box::pin(fixture.realms.watch().unwrap());
    let mut watched_bytes = 0;
    let mut watched = Vec::new();
    loop {
        let update = watch.next().await.unwrap();
        assert!(update.encoded_len() < MAX_MESSAGE_BYTES);
        watched_bytes += update.encoded_len();
        watched.extend(update.realms.iter().map(|realm| realm.realm_id));
        if !update.partial {
            break;
        }
    }
    assert_eq!(watched, listed);
    assert!(watched_bytes > MAX_MESSAGE_BYTES);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_realm_takes_no_further_rule() {
    let fixture = Fixture::new().await;
    store_full_realms(&fixture, 1).await.unwrap();

    let request = AddRealmRuleRequest {
        realm_id: 1,
        rule: Some(longest_rule(u32::MAX)),
    };
    let outcome = fixture.admin.realms.add_rule(&fixture.author, request);

    let refusal = refusal_of(outcome.await);
    assert_eq!(refusal.code, 400);
    assert!(refusal.message.contains("at most 4096 rules"), "{refusal}");
}

#[tokio::test(flavor = "multi_thread")]
async fn manufacturers_with_many_keys_are_listed_in_messages_that_fit() {
    let fixture = Fixture::new().await;
    let key = Key {
        key_id: "mfr-0123456789abcdef".into(),
        public_key: vec![1; 32],
        expires_at: u64::MAX,
        ..Key::default()
    };
    let mut db = fixture.temporary.store.begin().await.unwrap();
    for index in 0..300 {
        let manufacturer = Manufacturer {
            name: format!("maker{index:03}"),
            keys: vec![key.clone(); 256],
            ..Manufacturer::default()
        };
        manufacturers::insert(&mut db, &manufacturer).await.unwrap();
    }
    db.commit().await.unwrap();

    let mut listed: Vec<Manufacturer> = Vec::new();
    loop {
        let last_name = listed.last().map(|last| last.name.clone());
        let request = ListManufacturersRequest {
            after_name: last_name.unwrap_or_default(),
        };
        let page = fixture.admin.manufacturers.list(request).await.unwrap();
        assert!(page.encoded_len() < MAX_MESSAGE_BYTES);
        if page.manufacturers.is_empty() {
            break;
        }
        listed.extend(page.manufacturers);
    }
    assert_eq!(listed.len(), 300);
    assert!(listed.iter().map(Message::encoded_len).sum::<usize>() > MAX_MESSAGE_BYTES);

    // These records were stored without an id. Theirs must never change, as scripts keep them.
    assert_eq!(listed[0].id, 4_794_144_406_702_984);
}
