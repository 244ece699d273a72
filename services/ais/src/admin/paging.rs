//! What the operator's lists have in common.

use actrix_identity::{Refusal, check_name};

/// The most entries in one page of any list.
pub(super) const MAX_PAGE_ENTRIES: u32 = 1000;

/// Checks a manufacturer's name that a list is filtered by or starts after. It may be empty.
pub(super) fn check_manufacturer_filter(name: &str) -> Result<(), Refusal> {
    if name.is_empty() {
        return Ok(());
    }
    check_name("manufacturer", name).map_err(|error| Refusal::invalid("name", error))
}
