//! The rules with which an operator says who may talk to whom in a realm.

/// The most rules that one realm can have.
pub const MAX_REALM_RULES: usize = 4096;
