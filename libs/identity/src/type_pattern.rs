//! A pattern of actor types, with which a realm's rules name callers and callees.

use std::{fmt, str::FromStr};

use crate::{ActorType, Generation, IdError, actor_type::check_version, check_name};

/// What stands for every value of one part of a type, or on its own for every type.
pub(crate) const WILDCARD: &str = "*";

/// A type in which any part may be `*`, such as `acme:phone:*` or `acme+*`.
///
/// A pattern matches types of its own generation only, except for a bare `*`, which matches every
/// type. A part that is `None` is a wildcard.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct TypePattern {
    generation: Option<Generation>,
    manufacturer: Option<Box<str>>,
    name: Option<Box<str>>,
    version: Option<Box<str>>,
}

/// The reason why a pattern was refused. Its message states the rule that was broken.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PatternError {
    /// The pattern would not be a type, even with names in place of its wildcards.
    #[error(transparent)]
    Malformed(#[from] IdError),
    /// A `*` stands beside other characters in one part.
    #[error("a * stands for a whole manufacturer, name or version, as in acme:phone:*")]
    PartialWildcard,
}

impl TypePattern {
    /// The pattern `*`.
    const EVERY_TYPE: Self = Self {
        generation: None,
        manufacturer: None,
        name: None,
        version: None,
    };

    /// Whether `actor_type` is one of the types that the pattern stands for.
    pub fn matches(&self, actor_type: &ActorType) -> bool {
        let Some(generation) = self.generation else {
            return true;
        };
        let fits = |part: &Option<Box<str>>, value: &str| match part {
            Some(literal) => **literal == *value,
            None => true,
        };

        generation == actor_type.generation()
            && fits(&self.manufacturer, actor_type.manufacturer())
            && fits(&self.name, actor_type.name())
            && fits(&self.version, actor_type.version().unwrap_or_default())
    }

    /// The manufacturer, the name and the version, each of which is `*` if it is a wildcard.
    pub(crate) fn parts(&self) -> [&str; 3] {
        [&self.manufacturer, &self.name, &self.version]
            .map(|part| part.as_deref().unwrap_or(WILDCARD))
    }
}

/// Reads one part of a pattern. `check` is the rule for a part that is not a wildcard.
fn parse_part(
    text: &str,
    check: impl FnOnce(&str) -> Result<(), IdError>,
) -> Result<Option<Box<str>>, PatternError> {
    if text == WILDCARD {
        return Ok(None);
    }
    if text.contains(WILDCARD) {
        return Err(PatternError::PartialWildcard);
    }
    check(text)?;
    Ok(Some(text.into()))
}

impl FromStr for TypePattern {
    type Err = PatternError;

    fn from_str(text: &str) -> Result<Self, PatternError> {
        if text == WILDCARD {
            return Ok(Self::EVERY_TYPE);
        }

        // The colon is tried first, because a signed type's version may contain a plus sign.
        let parts: Vec<&str> = if text.contains(':') {
            text.splitn(3, ':').collect()
        } else {
            text.splitn(2, '+').collect()
        };
        let generation = match parts.len() {
            3 => Generation::Signed,
            2 if !text.contains(':') => Generation::Sealed,
            _ => return Err(IdError::Type.into()),
        };

        let version = parts.get(2).copied().unwrap_or(WILDCARD);
        Ok(Self {
            generation: Some(generation),
            manufacturer: parse_part(parts[0], |part| check_name("manufacturer", part))?,
            name: parse_part(parts[1], |part| check_name("name", part))?,
            version: parse_part(version, check_version)?,
        })
    }
}

impl fmt::Display for TypePattern {
    /// Writes the text that [`str::parse`] reads back.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [manufacturer, name, version] = self.parts();
        match self.generation {
            None => formatter.write_str(WILDCARD),
            Some(Generation::Sealed) => write!(formatter, "{manufacturer}+{name}"),
            Some(Generation::Signed) => write!(formatter, "{manufacturer}:{name}:{version}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_matches_part_by_part_within_its_generation() {
        let cases = [
            ("*", "acme+phone", true),
            ("*", "acme:phone:1", true),
            ("acme:phone:1", "acme:phone:1", true),
            ("acme:phone:1", "acme:phone:1.1", false),
            ("acme:phone:*", "acme:phone:1+build", true),
            ("acme:phone:*", "acme:phones:1", false),
            ("acme:phone:*", "acme+phone", false),
            ("*:phone:1", "other:phone:1", true),
            ("*:*:*", "acme+phone", false),
            ("acme+*", "acme+phone", true),
            ("acme+*", "other+phone", false),
            ("acme+*", "acme:phone:1", false),
        ];
        for (text, actor_type, expected) in cases {
            let pattern: TypePattern = text.parse().unwrap();
            let matches = pattern.matches(&actor_type.parse().unwrap());
            assert_eq!(matches, expected, "{text} against {actor_type}");
            assert_eq!(pattern.to_string(), text);
        }
    }

    #[test]
    fn a_malformed_pattern_is_refused_with_the_rule_that_it_breaks() {
        let cases = [
            ("", IdError::Type.into()),
            ("acme", IdError::Type.into()),
            ("acme:*", IdError::Type.into()),
            ("acme:phone:", IdError::Version.into()),
            ("acme:phone:1:2", IdError::Version.into()),
            ("+phone", IdError::Name("manufacturer").into()),
            ("acme:ph*:1", PatternError::PartialWildcard),
            ("acme:phone:1.*", PatternError::PartialWildcard),
        ];
        for (text, expected) in cases {
            assert_eq!(text.parse::<TypePattern>(), Err(expected), "{text:?}");
        }
    }
}
