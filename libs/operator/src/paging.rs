//! Reading a list that a service gives one page at a time.

use crate::error::Result;

/// Collects a whole list, by calling `fetch_page` until it gives an empty page.
///
/// `fetch_page` is handed the last item so far, and must give the items that follow it.
pub(crate) async fn all_pages<T, Page>(fetch_page: impl Fn(Option<&T>) -> Page) -> Result<Vec<T>>
where
    Page: Future<Output = Result<Vec<T>>>,
{
    let mut items = Vec::new();
    loop {
        let page = fetch_page(items.last()).await?;
        if page.is_empty() {
            return Ok(items);
        }
        items.extend(page);
    }
}
