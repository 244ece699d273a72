//! Finds out whether a service can write to its tables in PostgreSQL, without writing.
//!
//! Reading the revision shows neither a server that has become read-only, nor a right that was
//! taken away from the role.

use std::sync::Arc;

use diesel::{
    QueryableByName, sql_query,
    sql_types::{Bool, Nullable, Text},
};

use crate::{db::Db, error::Error, first, pool::Pool};

/// `$1` is the tables' names, with commas. One that does not exist lacks no right.
const ACCESS_QUERY: &str = "\
    SELECT current_user::text AS role, \
        current_setting('transaction_read_only') = 'on' AS is_read_only, \
        string_agg(rights || ' on ' || name, '; ' ORDER BY name) AS missing_rights \
    FROM (SELECT name, string_agg(needed, ', ' ORDER BY needed) AS rights \
        FROM unnest(string_to_array($1, ',')) AS name, \
            unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS needed \
        WHERE NOT has_table_privilege(to_regclass(name)::oid, needed) \
        GROUP BY name) AS missing";

/// What a connection may do.
#[derive(QueryableByName)]
struct AccessRow {
    #[diesel(sql_type = Text)]
    role: String,
    #[diesel(sql_type = Bool)]
    is_read_only: bool,
    #[diesel(sql_type = Nullable<Text>)]
    missing_rights: Option<String>,
}

/// What keeps the service from writing, or `None` if nothing does. It fails if it cannot tell.
///
/// On finding a read-only server it connects afresh, since another may have become the primary.
pub(crate) async fn find_obstacle(pool: &Arc<Pool>) -> Result<Option<Error>, Error> {
    let Some(server) = pool.location.server() else {
        return Ok(None);
    };
    let Some(access) = read_access(pool).await? else {
        return Ok(None);
    };
    let setting = server.setting();

    if let Some(missing) = access.missing_rights {
        let role = access.role;
        return Ok(Some(Error::NeedsOperator(format!(
            "PostgreSQL ({setting}): permission denied: the role {role} lacks {missing}"
        ))));
    }
    if !access.is_read_only {
        return Ok(None);
    }

    // If no host will do, the present connections stay, because they can still read.
    _ = pool.reconnect().await;
    Ok(Some(Error::Temporary(format!(
        "PostgreSQL ({setting}) is read-only, as a standby is; promote it, or list the primary \
         too, with target_session_attrs=read-write"
    ))))
}

async fn read_access(pool: &Arc<Pool>) -> Result<Option<AccessRow>, Error> {
    let tables = pool.schema.tables().join(",");
    let mut db = Db::check_out(pool).await?;
    first!(
        db,
        AccessRow,
        sql_query(ACCESS_QUERY).bind::<Text, _>(&tables)
    )
}
