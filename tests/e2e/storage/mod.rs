//! What the mesh stores, on SQLite and on PostgreSQL alike.

mod backups;
mod durability;
mod fixtures;
mod secrets;
