//! The type of an actor, with its text form and its wire forms.

use std::{fmt, str::FromStr, sync::Arc};

use actrix_proto::{actr, frame, sealed};

use crate::{Generation, IdError};

const MAX_NAME_BYTES: usize = 32;
const MAX_VERSION_BYTES: usize = 64;

/// What kind of actor something is: a manufacturer, a name and, for signed actors, a version.
///
/// As text, a signed type reads `acme:echo:1.0.0` and a sealed one reads `acme+echo`. Only signed
/// types have a version, so types of different generations are never equal. A value is always
/// valid, and is cheap to clone.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ActorType {
    /// The text form, of which the three parts are slices.
    text: Arc<str>,
    /// The offset in `text` of the separator that follows the manufacturer.
    manufacturer_end: u8,
    /// The offset in `text` of the first byte after the name.
    name_end: u8,
}

impl ActorType {
    /// Makes a signed type if there is a `version`, and a sealed type otherwise.
    ///
    /// Fails if a part is malformed; [`IdError`] gives the rules.
    pub fn new(manufacturer: &str, name: &str, version: Option<&str>) -> Result<Self, IdError> {
        check_name("manufacturer", manufacturer)?;
        check_name("name", name)?;

        let text = match version {
            None => [manufacturer, name].join("+"),
            Some(version) => {
                check_version(version)?;
                [manufacturer, name, version].join(":")
            }
        };

        // Both names have at most `MAX_NAME_BYTES`, so the offsets fit in a byte.
        let manufacturer_end = manufacturer.len() as u8;
        let name_end = manufacturer_end + 1 + name.len() as u8;
        Ok(Self {
            text: text.into(),
            manufacturer_end,
            name_end,
        })
    }

    /// The vendor that publishes the type: `acme` in `acme:echo:1.0.0`.
    pub fn manufacturer(&self) -> &str {
        let end = usize::from(self.manufacturer_end);
        &self.text[..end]
    }

    /// The name that the manufacturer gave the type: `echo` in `acme:echo:1.0.0`.
    pub fn name(&self) -> &str {
        let start = usize::from(self.manufacturer_end) + 1;
        let end = usize::from(self.name_end);
        &self.text[start..end]
    }

    /// The version of a signed type: `1.0.0` in `acme:echo:1.0.0`. A sealed type has none.
    pub fn version(&self) -> Option<&str> {
        let start = usize::from(self.name_end) + 1;
        self.text.get(start..)
    }

    /// The generation of the protocol that actors of this type speak.
    pub fn generation(&self) -> Generation {
        match self.version() {
            Some(_) => Generation::Signed,
            None => Generation::Sealed,
        }
    }

    /// The text form, which [`str::parse`] reads back.
    pub fn as_str(&self) -> &str {
        &self.text
    }
}

/// Checks the name of a manufacturer or of a type. The error calls the name `what`.
pub fn check_name(what: &'static str, name: &str) -> Result<(), IdError> {
    let is_allowed =
        |character: char| character.is_alphanumeric() || matches!(character, '-' | '_' | '.');
    let is_valid = name.len() <= MAX_NAME_BYTES
        && name.starts_with(char::is_alphabetic)
        && name.ends_with(char::is_alphanumeric)
        && name.chars().all(is_allowed);
    if !is_valid {
        return Err(IdError::Name(what));
    }
    Ok(())
}

/// Checks the version of a signed type.
pub(crate) fn check_version(version: &str) -> Result<(), IdError> {
    let is_forbidden = |character: char| character == ':' || character.is_control();
    if version.is_empty() || version.len() > MAX_VERSION_BYTES || version.contains(is_forbidden) {
        return Err(IdError::Version);
    }
    Ok(())
}

impl FromStr for ActorType {
    type Err = IdError;

    fn from_str(text: &str) -> Result<Self, IdError> {
        // The colon is tried first, because a signed type's version may contain a plus sign.
        if let Some((manufacturer, rest)) = text.split_once(':') {
            let (name, version) = rest.split_once(':').ok_or(IdError::Type)?;
            return Self::new(manufacturer, name, Some(version));
        }

        let (manufacturer, name) = text.split_once('+').ok_or(IdError::Type)?;
        Self::new(manufacturer, name, None)
    }
}

impl fmt::Display for ActorType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl fmt::Debug for ActorType {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl TryFrom<&sealed::ActrType> for ActorType {
    type Error = IdError;

    fn try_from(wire: &sealed::ActrType) -> Result<Self, IdError> {
        Self::new(&wire.manufacturer, &wire.name, None)
    }
}

impl TryFrom<&actr::ActrType> for ActorType {
    type Error = IdError;

    fn try_from(wire: &actr::ActrType) -> Result<Self, IdError> {
        Self::new(&wire.manufacturer, &wire.name, Some(&wire.version))
    }
}

impl TryFrom<&frame::Type> for ActorType {
    type Error = IdError;

    fn try_from(wire: &frame::Type) -> Result<Self, IdError> {
        Self::new(&wire.manufacturer, &wire.name, wire.version.as_deref())
    }
}

impl From<&ActorType> for sealed::ActrType {
    fn from(actor_type: &ActorType) -> Self {
        Self {
            manufacturer: actor_type.manufacturer().into(),
            name: actor_type.name().into(),
        }
    }
}

impl From<&ActorType> for actr::ActrType {
    fn from(actor_type: &ActorType) -> Self {
        Self {
            manufacturer: actor_type.manufacturer().into(),
            name: actor_type.name().into(),
            version: actor_type.version().unwrap_or("").into(),
        }
    }
}

impl From<&ActorType> for frame::Type {
    fn from(actor_type: &ActorType) -> Self {
        Self {
            manufacturer: actor_type.manufacturer().into(),
            name: actor_type.name().into(),
            version: actor_type.version().map(String::from),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_would_not_parse_back_are_refused() {
        let too_long = "a".repeat(33);
        for name in ["", "1a", "a-", "a+b", "a:b", "a b", "a@b", "a\n", &too_long] {
            let result = ActorType::new("acme", name, None);
            assert_eq!(result, Err(IdError::Name("name")), "{name:?}");
        }

        let longest = "a".repeat(32);
        assert!(ActorType::new("a", &longest, None).is_ok());
    }

    #[test]
    fn versions_that_would_not_parse_back_are_refused() {
        let too_long = "1".repeat(65);
        for version in ["", "1:2", "1\n", &too_long] {
            let result = ActorType::new("acme", "echo", Some(version));
            assert_eq!(result, Err(IdError::Version), "{version:?}");
        }
    }
}
