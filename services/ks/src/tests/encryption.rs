//! Key material is encrypted at rest, and moves to a new secret without being lost.

use actrix_store::Error;

use super::fixture::{Fixture, bundle, generate};
use crate::table;

#[tokio::test(flavor = "multi_thread")]
async fn the_files_hold_no_secret_part_of_a_key_in_the_clear() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;
    let id = generate(&keys).await;
    let bundle = bundle(&keys, id).await.unwrap();
    let mut db = fixture.store().await.read().await.unwrap();
    let encrypted = table::read_material(&mut db, id).await.unwrap().unwrap();

    let files = fixture.bytes_on_disk();
    let is_on_disk = |part: &[u8]| files.windows(part.len()).any(|window| window == part);

    // The ciphertext shows that the search does see the key's row.
    assert!(is_on_disk(&encrypted));
    let signing = bundle.signing.unwrap();
    assert!(!is_on_disk(&bundle.opening_key));
    assert!(!is_on_disk(&signing.token_key));
    assert!(!is_on_disk(&signing.claims_key));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_wrong_secret_needs_an_operator_and_damages_nothing() {
    let fixture = Fixture::new();
    let right = fixture.replica_with_secrets("right").await;
    let id = generate(&right).await;
    let wrong = fixture.replica_with_secrets("wrong").await;

    assert!(matches!(wrong.get(id).await, Err(Error::NeedsOperator(_))));
    assert_eq!(
        wrong.reencrypt().await.unwrap_err().to_string(),
        "no secret in the file keys-at-rest decrypts key 1; \
         put back the one that it was stored under"
    );

    assert!(bundle(&right, id).await.is_some());
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_move_to_the_current_secret_so_that_the_old_one_can_be_retired() {
    let fixture = Fixture::new();
    let before = fixture.replica_with_secrets("old").await;
    let id = generate(&before).await;
    let original = bundle(&before, id).await.unwrap();

    let during = fixture.replica_with_secrets("new\nold").await;
    assert_eq!(bundle(&during, id).await.unwrap(), original);
    assert_eq!(during.reencrypt().await.unwrap(), 1);
    assert_eq!(during.reencrypt().await.unwrap(), 0);

    let after = fixture.replica_with_secrets("new").await;
    assert_eq!(bundle(&after, id).await.unwrap(), original);
    assert!(before.get(id).await.is_err());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_that_is_revoked_during_its_move_stays_revoked() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;
    let id = generate(&keys).await;
    let store = fixture.store().await;
    let mut reader = store.read().await.unwrap();
    let rows = table::read_all_material(&mut reader).await.unwrap();

    keys.revoke(id).await.unwrap();
    let mut db = store.begin().await.unwrap();
    let moved = rows[0].encrypted.clone();
    table::replace_material(&mut db, &rows[0], moved)
        .await
        .unwrap();
    db.commit().await.unwrap();

    assert_eq!(table::read_material(&mut reader, id).await.unwrap(), None);
}

#[tokio::test(flavor = "multi_thread")]
async fn material_that_is_copied_to_another_key_does_not_decrypt() {
    let fixture = Fixture::new();
    let keys = fixture.replica().await;
    generate(&keys).await;
    let second = generate(&keys).await;

    let copy = "UPDATE ks_keys SET material = (SELECT material FROM ks_keys WHERE id = 1)";
    fixture.run_sql(copy).await;

    assert!(matches!(
        keys.get(second).await,
        Err(Error::NeedsOperator(_))
    ));
}
