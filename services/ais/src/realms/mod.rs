//! This replica's copy of the realms and of the revoked actors.
//!
//! A realm is one tenant's space of actors. ais admits actors by this copy, and passes it on to
//! signaling and turn.

mod cache;
mod row;
mod view;

pub(crate) use self::{cache::RealmCache, row::RealmRow, view::RealmView};
