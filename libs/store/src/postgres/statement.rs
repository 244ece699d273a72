//! Turns a diesel query into SQL with typed parameters, and its answer into the caller's rows.
//!
//! diesel-async would do this too, but it prepares every statement under a name and changes the
//! session's settings, and neither survives a pooler.

use std::error::Error as StdError;

use bytes::BytesMut;
use diesel::{
    QueryResult,
    deserialize::FromSqlRow,
    pg::{
        FailedToLookupTypeError, Pg, PgMetadataCacheKey, PgMetadataLookup, PgQueryBuilder,
        PgTypeMetadata,
    },
    query_builder::{AsQuery, QueryBuilder, QueryFragment, bind_collector::RawBytesBindCollector},
    query_dsl::CompatibleType,
    result::Error as DieselError,
};
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};

use super::row::Row;

/// A statement that is ready to be sent, and whose outcome is a `T`. It is public only because the
/// macros use it.
pub struct Statement<T> {
    pub(super) request: QueryResult<Request>,
    pub(super) read: fn(Answer) -> QueryResult<T>,
}

/// What is sent to the server.
pub(super) struct Request {
    pub sql: String,
    /// Each value with its type, which is how the driver takes them.
    pub parameters: Vec<(Parameter, Type)>,
}

/// What the server sends back.
pub(super) struct Answer {
    pub rows: Vec<tokio_postgres::Row>,
    pub rows_affected: u64,
}

impl Statement<usize> {
    /// A statement that gives the number of rows that it changed.
    pub fn execute(query: impl QueryFragment<Pg>) -> Self {
        Self {
            request: Request::encode(&query),
            read: |answer| Ok(answer.rows_affected as usize),
        }
    }
}

impl<Record> Statement<Vec<Record>> {
    /// A query that gives its rows.
    pub fn load<Query, SqlType>(query: Query) -> Self
    where
        Query: AsQuery,
        Query::Query: QueryFragment<Pg>,
        Query::SqlType: CompatibleType<Record, Pg, SqlType = SqlType>,
        Record: FromSqlRow<SqlType, Pg>,
    {
        Self {
            request: Request::encode(&query.as_query()),
            read: decode_rows::<Record, SqlType>,
        }
    }
}

fn decode_rows<Record, SqlType>(answer: Answer) -> QueryResult<Vec<Record>>
where
    Record: FromSqlRow<SqlType, Pg>,
{
    let mut records = Vec::with_capacity(answer.rows.len());
    for row in answer.rows {
        let record = Record::build_from_row(&Row(row));
        records.push(record.map_err(DieselError::DeserializationError)?);
    }
    Ok(records)
}

impl Request {
    fn encode(query: &dyn QueryFragment<Pg>) -> QueryResult<Self> {
        let mut sql = PgQueryBuilder::default();
        query.to_sql(&mut sql, &Pg)?;

        let mut collected = RawBytesBindCollector::<Pg>::new();
        query.collect_binds(&mut collected, &mut BuiltInTypesOnly, &Pg)?;

        let mut parameters = Vec::new();
        for (metadata, bytes) in collected.metadata.iter().zip(collected.binds) {
            let Some(sql_type) = metadata.oid().ok().and_then(Type::from_oid) else {
                let problem = "a parameter's type is not built into PostgreSQL";
                return Err(DieselError::SerializationError(problem.into()));
            };
            parameters.push((Parameter(bytes), sql_type));
        }
        Ok(Self {
            sql: sql.finish(),
            parameters,
        })
    }
}

/// Finds no custom type. The tables use none, because SQLite has none.
struct BuiltInTypesOnly;

impl PgMetadataLookup for BuiltInTypesOnly {
    fn lookup_type(&mut self, name: &str, _schema: Option<&str>) -> PgTypeMetadata {
        let key = PgMetadataCacheKey::new(None, name.to_owned().into());
        PgTypeMetadata::from_result(Err(FailedToLookupTypeError::new(key)))
    }
}

/// A value that diesel has put in PostgreSQL's binary form, or `None` for NULL.
pub(super) struct Parameter(Option<Vec<u8>>);

// The driver demands `Debug` for its log, which must not show a value.
impl std::fmt::Debug for Parameter {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Parameter")
    }
}

impl ToSql for Parameter {
    fn to_sql(
        &self,
        _sql_type: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn StdError + Sync + Send>> {
        let Some(bytes) = &self.0 else {
            return Ok(IsNull::Yes);
        };
        out.extend_from_slice(bytes);
        Ok(IsNull::No)
    }

    fn accepts(_sql_type: &Type) -> bool {
        true
    }

    to_sql_checked!();
}
