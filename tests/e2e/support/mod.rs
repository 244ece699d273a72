//! Steps that tests of several subjects share, and that the benchmarks have no use for.

pub(crate) mod dev;
pub(crate) mod files;
pub(crate) mod identities;
pub(crate) mod lookups;
pub(crate) mod manufacturer;
pub(crate) mod registration;
pub(crate) mod stored;
