//! The names of capabilities, behaviours and topics, and which of them imply which.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Error, error::malformed};

const MAX_PATH_BYTES: usize = 512;

/// The name of a capability, a behaviour or a topic. It reads like a UNIX path.
///
/// A path has 1 to 512 bytes, no control character, and no segment that is `.` or `..`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Path(String);

impl Path {
    /// Whether holding this path means holding `other` too.
    ///
    /// `/` implies everything, and `/a` implies `/a` and `/a/b`, but not `/ab`.
    pub fn implies(&self, other: &Self) -> bool {
        if self.0 == "/" {
            return true;
        }

        match other.0.strip_prefix(&self.0) {
            Some(rest) => rest.is_empty() || rest.starts_with('/'),
            None => false,
        }
    }

    /// The path as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Whether one of `held` implies `wanted`.
pub(crate) fn any_implies(held: &[Path], wanted: &Path) -> bool {
    held.iter().any(|path| path.implies(wanted))
}

/// Whether each of `wanted` is implied by one of `held`.
pub(crate) fn implies_all(held: &[Path], wanted: &[Path]) -> bool {
    wanted.iter().all(|path| any_implies(held, path))
}

impl TryFrom<String> for Path {
    type Error = Error;

    /// Paths are never normalised, so a dot segment is refused: `/a` would imply `/a/../b`.
    fn try_from(text: String) -> Result<Self, Error> {
        if text.is_empty() || text.len() > MAX_PATH_BYTES || text.contains(char::is_control) {
            return Err(malformed(format_args!(
                "a path must be 1 to {MAX_PATH_BYTES} bytes without control characters"
            )));
        }

        let has_dot_segment = text.split('/').any(|segment| matches!(segment, "." | ".."));
        if has_dot_segment {
            return Err(malformed(format_args!(
                "the path {text:?} has a dot segment"
            )));
        }

        Ok(Self(text))
    }
}

impl FromStr for Path {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::try_from(text.to_owned())
    }
}

impl fmt::Display for Path {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}
