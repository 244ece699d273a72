//! Searches the directory's entries for an operator, and cuts the result into pages.

use std::sync::Arc;

use actrix_proto::mesh::ListActorsRequest;

use crate::directory::Entry;

const DEFAULT_PAGE_SIZE: usize = 100;
const MAX_PAGE_SIZE: usize = 1000;

/// One page of the actors that match a search.
pub(super) struct Page {
    /// These are in the order of their serial numbers.
    pub entries: Vec<Arc<Entry>>,
    /// How many actors match, on all pages together.
    pub total: u64,
}

/// The page of `entries` that a request asks for.
pub(super) fn select(mut entries: Vec<Arc<Entry>>, request: &ListActorsRequest) -> Page {
    let search = request.search.trim().to_lowercase();
    if !search.is_empty() {
        entries.retain(|entry| entry.id.to_string().to_lowercase().contains(&search));
    }
    let total = entries.len() as u64;

    let page_size = match request.limit {
        0 => DEFAULT_PAGE_SIZE,
        limit => MAX_PAGE_SIZE.min(limit as usize),
    };
    entries.retain(|entry| entry.id.serial > request.after_serial);
    entries.sort_by_cached_key(|entry| entry.id.serial);
    entries.truncate(page_size);

    Page { entries, total }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use actrix_proto::mesh::Listing;
    use actrix_time::UnixTime;

    use super::*;
    use crate::{
        connection::Connection,
        directory::{Directory, Place},
    };

    fn serials(page: &Page) -> Vec<u64> {
        page.entries.iter().map(|entry| entry.id.serial).collect()
    }

    #[test]
    fn a_hundred_thousand_actors_are_searched_and_paged() {
        let directory = Directory::default();
        for serial in 1..=100_000 {
            let listing = Listing {
                actor_id: format!("{serial:x}@1/acme:Kind{}:1", serial % 10),
                ..Default::default()
            };
            let place = Place::Local(Connection::new(false, None, UnixTime::MAX));
            let entry = directory.new_entry(listing, place).unwrap();
            assert!(directory.insert(&entry, Duration::from_micros(1)));
        }
        let page = |search: &str, after_serial, limit| {
            let request = ListActorsRequest {
                search: search.into(),
                after_serial,
                limit,
            };
            select(directory.select(|_| true), &request)
        };

        let first = page("", 0, 0);
        assert_eq!(serials(&first), Vec::from_iter(1..=100));
        assert_eq!(first.total, 100_000);

        let largest = page("", 50_000, u32::MAX);
        assert_eq!(serials(&largest), Vec::from_iter(50_001..=51_000));
        assert_eq!(largest.total, 100_000);

        let searched = page(" kind7 ", 99_970, 50);
        assert_eq!(serials(&searched), [99_977, 99_987, 99_997]);
        assert_eq!(searched.total, 10_000);
    }
}
