//! The description of one service's tables.

/// A service's tables. Their names all start with `<service>_`, so services can share a database.
pub struct Schema {
    /// The service's name, which is also the name of its SQLite file.
    pub service: &'static str,
    /// SQL that both databases accept, oldest first. A released migration never changes.
    pub migrations: &'static [&'static str],
    /// The counters whose values clients remember for ever, so that not even a restore from a
    /// backup may hand out a value twice.
    pub never_reused_counters: &'static [&'static str],
}
