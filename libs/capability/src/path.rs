use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Error, error::malformed};

const MAX_BYTES: usize = 512;

/// A capability, behaviour or topic: a name like a UNIX path.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Path(String);

impl Path {
    /// `/` implies everything, and `/a` implies `/a/b` but not `/ab`.
    pub fn implies(&self, other: &Self) -> bool {
        self.0 == "/"
            || other
                .0
                .strip_prefix(&self.0)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Whether each of `wanted` is implied by one of `held`.
pub(crate) fn cover(held: &[Path], wanted: &[Path]) -> bool {
    wanted
        .iter()
        .all(|wanted| held.iter().any(|held| held.implies(wanted)))
}

impl TryFrom<String> for Path {
    type Error = Error;

    /// Paths are never normalised, so the names that would then reach too far are refused.
    fn try_from(text: String) -> Result<Self, Error> {
        if text.is_empty() || text.len() > MAX_BYTES || text.contains(char::is_control) {
            return Err(malformed(format_args!(
                "a path must be 1 to {MAX_BYTES} bytes without control characters"
            )));
        }
        if text
            .split('/')
            .any(|segment| segment == "." || segment == "..")
        {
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
        text.to_owned().try_into()
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
