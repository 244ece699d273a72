//! Lets diesel read a row that tokio-postgres has received.

use std::{error::Error as StdError, num::NonZeroU32, ops::Range};

use diesel::{
    pg::{Pg, PgValue},
    row::{self, PartialRow, RowIndex, RowSealed},
};
use tokio_postgres::types::{FromSql, Type};

pub(super) struct Row(pub tokio_postgres::Row);

/// One column of a row.
pub(super) struct Field<'a> {
    name: &'a str,
    /// This is `None` for NULL.
    value: Option<RawValue<'a>>,
}

/// A value in PostgreSQL's binary form.
struct RawValue<'a> {
    bytes: &'a [u8],
    type_oid: NonZeroU32,
}

impl RowSealed for Row {}

impl<'a> row::Row<'a, Pg> for Row {
    type Field<'f>
        = Field<'f>
    where
        'a: 'f,
        Self: 'f;
    type InnerPartialRow = Self;

    fn field_count(&self) -> usize {
        self.0.len()
    }

    fn get<'b, I>(&'b self, index: I) -> Option<Self::Field<'b>>
    where
        'a: 'b,
        Self: RowIndex<I>,
    {
        let position = self.idx(index)?;
        Some(Field {
            name: self.0.columns().get(position)?.name(),
            value: self.0.try_get(position).ok()?,
        })
    }

    fn partial_row(&self, range: Range<usize>) -> PartialRow<'_, Self::InnerPartialRow> {
        PartialRow::new::<Pg>(self, range)
    }
}

impl RowIndex<usize> for Row {
    fn idx(&self, position: usize) -> Option<usize> {
        (position < self.0.len()).then_some(position)
    }
}

impl RowIndex<&str> for Row {
    fn idx(&self, name: &str) -> Option<usize> {
        let mut columns = self.0.columns().iter();
        columns.position(|column| column.name() == name)
    }
}

impl<'a> row::Field<'a, Pg> for Field<'a> {
    fn field_name(&self) -> Option<&str> {
        Some(self.name)
    }

    fn value(&self) -> Option<PgValue<'_>> {
        let value = self.value.as_ref()?;
        Some(PgValue::new(value.bytes, &value.type_oid))
    }
}

impl<'a> FromSql<'a> for RawValue<'a> {
    fn from_sql(sql_type: &Type, bytes: &'a [u8]) -> Result<Self, Box<dyn StdError + Sync + Send>> {
        let type_oid = NonZeroU32::try_from(sql_type.oid())?;
        Ok(Self { bytes, type_oid })
    }

    fn accepts(_sql_type: &Type) -> bool {
        true
    }
}
