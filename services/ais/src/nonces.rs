//! Values that may be used only once, such as a capability proof or a manufacturer's nonce.

use actrix_identity::Refusal;
use actrix_store::{Db, execute, first};
use actrix_time::UnixTime;
use diesel::{Insertable, QueryDsl, insert_into};

use crate::{failure::Result, tables::nonces};

/// A value that may be used once, across all replicas.
pub(crate) struct Nonce {
    /// A digest of the value and its purpose, under which the use is recorded.
    pub digest: Vec<u8>,
    /// After this time the value is refused for its age, so its record may be deleted.
    pub expires_at: UnixTime,
    /// The refusal that a second use gets.
    pub if_used: Refusal,
}

/// The record of a nonce that has been used.
#[derive(Insertable)]
#[diesel(table_name = nonces)]
struct NonceRow<'a> {
    digest: &'a [u8],
    /// The id of the request that used the nonce. Only that request may use it again.
    attempt: &'a [u8],
    expires_at: i64,
}

impl Nonce {
    /// Records the use of this nonce in the transaction `db`, or refuses a second use.
    ///
    /// `attempt` is the random id that signaling gives a request. When signaling retries its call
    /// to ais it sends the same id, so a retry is not a second use. An empty id allows no retry.
    pub(crate) async fn spend(&self, db: &mut Db, attempt: &[u8]) -> Result<()> {
        let row = NonceRow {
            digest: &self.digest,
            attempt,
            expires_at: self.expires_at.as_i64(),
        };
        let insert = insert_into(nonces::table)
            .values(&row)
            .on_conflict_do_nothing();
        let inserted = execute!(db, insert)?;
        if inserted == 1 {
            return Ok(());
        }

        let query = nonces::table.find(&self.digest).select(nonces::attempt);
        let first_attempt = first!(db, Vec<u8>, query)?;
        let is_retry = !attempt.is_empty() && first_attempt.as_deref() == Some(attempt);
        if is_retry {
            Ok(())
        } else {
            Err(self.if_used.clone().into())
        }
    }
}
