//! The rules that an operator sets for a realm with `realm acl`.

mod commands;
mod effect;
