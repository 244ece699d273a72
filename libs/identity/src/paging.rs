//! Cutting a list of messages into pages that fit into one gRPC message each.

use std::iter::Peekable;

/// The most bytes of entries in one page, unless its first entry alone is larger. The largest
/// entry, a realm with all the rules that it may have, takes 1.2 MB, and gRPC allows 4 MiB.
const MAX_PAGE_BYTES: usize = 1024 * 1024;

/// Takes the next page from `entries`: at most `max_entries`, and fewer if they are large.
///
/// The page is empty only if no entry is left. `size_of` gives an entry's encoded length.
pub fn take_page<T>(
    entries: &mut Peekable<impl Iterator<Item = T>>,
    max_entries: usize,
    size_of: impl Fn(&T) -> usize,
) -> Vec<T> {
    let mut page = Vec::new();
    let mut bytes = 0;
    while page.len() < max_entries
        && let Some(entry) = entries.peek()
    {
        bytes += size_of(entry);
        if bytes > MAX_PAGE_BYTES && !page.is_empty() {
            break;
        }
        page.extend(entries.next());
    }
    page
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_ends_at_either_limit_and_always_takes_one_entry() {
        let half = MAX_PAGE_BYTES / 2;
        let oversized = MAX_PAGE_BYTES + 1;
        let mut sizes = [1, 1, 1, half, half, oversized, 1].into_iter().peekable();
        let mut next_page = || take_page(&mut sizes, 3, |size| *size);

        assert_eq!(next_page(), [1, 1, 1]);
        assert_eq!(next_page(), [half, half]);
        assert_eq!(next_page(), [oversized]);
        assert_eq!(next_page(), [1]);
        assert!(next_page().is_empty());
    }
}
