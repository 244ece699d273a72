//! What the console's port offers to those who come from actrix: its admin HTTP API, and
//! directions for the `actr` tool.

mod login;
mod manufacturers;
mod misdirected;
mod realms;
mod script;
mod tool;
