//! The settings. They come from the defaults, a TOML file, `ACTRIX_*` variables and `--set`, and
//! each of those overrides the ones before it. OpenTelemetry's variables fill what is left unset.
//!
//! [`Sources`] gathers the text of each setting, and [`Sources::resolve`] turns it into
//! [`Settings`]. To add a setting, add its line to `schema.rs`.

mod addresses;
mod error;
mod file;
mod given;
mod locations;
mod names;
mod otel_variables;
mod print;
mod quantities;
mod schema;
mod secret_url;
mod sources;
mod telemetry;
mod validate;
mod value;

pub(crate) use self::{
    error::Error,
    print::{reference, to_toml},
    schema::Settings,
    sources::Sources,
    value::{LogFormat, Setting},
};
