use actrix_identity::Refusal;
use actrix_store::{Db, execute, first};
use diesel::{ExpressionMethods, QueryDsl, insert_into};

use crate::{failure::Result, tables::nonces};

/// Something that may be used once.
pub(crate) struct Nonce {
    pub digest: Vec<u8>,
    /// After this it is refused for its age, and may be forgotten.
    pub expires_at: u64,
    /// What a second user is told.
    pub if_used: Refusal,
}

impl Nonce {
    /// Records it. A retry on the hop to ais has the same `attempt`, and is not a second use.
    pub(crate) async fn spend(&self, db: &mut Db, attempt: &[u8]) -> Result<()> {
        let row = (
            nonces::digest.eq(&self.digest),
            nonces::attempt.eq(attempt),
            nonces::expires_at.eq(self.expires_at as i64),
        );
        if execute!(
            db,
            insert_into(nonces::table)
                .values(row)
                .on_conflict_do_nothing()
        )? == 1
        {
            return Ok(());
        }
        let first = first!(
            db,
            Vec<u8>,
            nonces::table.find(&self.digest).select(nonces::attempt)
        )?;
        if !attempt.is_empty() && first.as_deref() == Some(attempt) {
            Ok(())
        } else {
            Err(self.if_used.clone().into())
        }
    }
}
