//! Finding the setting that a name stands for, however the name is spelled.

use super::{error::Error, schema::ENTRIES};

/// How far a name is taken to be from a key when it lacks only the key's section. That makes it
/// as near as a name with a slip of the finger.
const MISSING_SECTION_DISTANCE: usize = 2;

/// The key of the setting that `name` stands for.
///
/// The error for an unknown name starts with `origin`, and suggests the nearest key.
pub(super) fn find_key(name: &str, origin: &str) -> Result<&'static str, Error> {
    let name = normalize(name);
    let keys = ENTRIES.iter().map(|entry| entry.key);
    let nearest = keys
        .min_by_key(|key| distance(&normalize(key), &name))
        .unwrap_or_default();

    if normalize(nearest) == name {
        return Ok(nearest);
    }
    let problem = format!("{origin}: there is no setting {name}; the nearest is {nearest}");
    Err(Error::new(problem))
}

/// Writes a name as lower-case words between dots, so that `credential.ttl`, `Credential-TTL` and
/// `CREDENTIAL__TTL` are the same.
fn normalize(name: &str) -> String {
    let words: Vec<_> = name
        .split(['.', '_', '-'])
        .filter(|word| !word.is_empty())
        .map(|word| word.trim().to_lowercase())
        .collect();
    words.join(".")
}

/// How many edits turn `name` into `key`. Both are normalized.
fn distance(key: &str, name: &str) -> usize {
    let edits = strsim::damerau_levenshtein(key, name);
    let lacks_only_section = key.ends_with(&format!(".{name}"));
    if lacks_only_section {
        edits.min(MISSING_SECTION_DISTANCE)
    } else {
        edits
    }
}
