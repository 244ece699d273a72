//! What commands print: JSON for scripts, and the same facts as tables and sentences for people.

mod format;
mod outcome;
mod status;
mod table;
mod terminal;
mod text;

pub(crate) use self::{
    format::Format,
    outcome::{Outcome, SchemaVersions},
    terminal::{clear_progress, confirm, progress, say},
    text::{milliseconds, printable, rfc3339},
};
