//! Actor ids and types, their text forms and their wire forms.

use std::{fmt, str::FromStr, sync::Arc};

use actrix_proto::{Message, actr, frame, sealed};

const MAX_NAME_BYTES: usize = 32;
const MAX_VERSION_BYTES: usize = 64;

/// Which generation of the protocol an actor speaks. The two cannot talk to each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Generation {
    /// actr 0.1: an opaque token.
    Sealed,
    /// actr 0.4 and 0.5: Ed25519 claims.
    Signed,
}

impl Generation {
    /// The heartbeat interval to give an actor when `configured` is wanted. The sealed SDK waits
    /// `floor(0.4 * interval)` seconds for a pong, so below 3 it would never see a warning.
    pub fn heartbeat(self, configured: u64) -> u64 {
        configured.max(if self == Self::Sealed { 3 } else { 1 })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Sealed => "sealed",
            Self::Signed => "signed",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RealmId(pub u32);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum IdError {
    #[error(
        "the {0} must be 1 to 32 bytes of letters, digits, '-', '_' and '.', with a letter first and a letter or digit last"
    )]
    Name(&'static str),
    #[error("the version must be 1 to 64 bytes without ':' or control characters")]
    Version,
    #[error("a type reads manufacturer:name:version, or manufacturer+name for actr 0.1")]
    Type,
    #[error(
        "an id reads 1a2b@7/manufacturer:name:version, or 1a2b@7:manufacturer+name for actr 0.1"
    )]
    Id,
}

/// Checks a manufacturer's or a type's name; `what` says which in the error.
pub fn check_name(what: &'static str, name: &str) -> Result<(), IdError> {
    let usable = name.len() <= MAX_NAME_BYTES
        && name.starts_with(char::is_alphabetic)
        && name.ends_with(char::is_alphanumeric)
        && name
            .chars()
            .all(|c| c.is_alphanumeric() || matches!(c, '-' | '_' | '.'));
    if usable {
        Ok(())
    } else {
        Err(IdError::Name(what))
    }
}

/// A valid type, cheap to clone. Only signed types have a version, so types of two generations are never equal.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ActorType {
    text: Arc<str>,
    manufacturer_end: u8,
    name_end: u8,
}

impl ActorType {
    pub fn new(manufacturer: &str, name: &str, version: Option<&str>) -> Result<Self, IdError> {
        check_name("manufacturer", manufacturer)?;
        check_name("name", name)?;
        let text = match version {
            None => [manufacturer, name].join("+"),
            Some(version) => {
                let unusable = |c: char| c == ':' || c.is_control();
                if version.is_empty()
                    || version.len() > MAX_VERSION_BYTES
                    || version.contains(unusable)
                {
                    return Err(IdError::Version);
                }
                [manufacturer, name, version].join(":")
            }
        };
        let manufacturer_end = manufacturer.len() as u8;
        Ok(Self {
            text: text.into(),
            manufacturer_end,
            name_end: manufacturer_end + 1 + name.len() as u8,
        })
    }

    pub fn manufacturer(&self) -> &str {
        &self.text[..self.manufacturer_end.into()]
    }

    pub fn name(&self) -> &str {
        &self.text[usize::from(self.manufacturer_end) + 1..self.name_end.into()]
    }

    pub fn version(&self) -> Option<&str> {
        self.text.get(usize::from(self.name_end) + 1..)
    }

    pub fn generation(&self) -> Generation {
        if self.version().is_some() {
            Generation::Signed
        } else {
            Generation::Sealed
        }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl FromStr for ActorType {
    type Err = IdError;

    fn from_str(text: &str) -> Result<Self, IdError> {
        if let Some((manufacturer, rest)) = text.split_once(':') {
            let (name, version) = rest.split_once(':').ok_or(IdError::Type)?;
            return Self::new(manufacturer, name, Some(version));
        }
        let (manufacturer, name) = text.split_once('+').ok_or(IdError::Type)?;
        Self::new(manufacturer, name, None)
    }
}

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ActorId {
    pub realm: RealmId,
    /// Unique across the whole mesh.
    pub serial: u64,
    pub actor_type: ActorType,
}

impl ActorId {
    pub fn generation(&self) -> Generation {
        self.actor_type.generation()
    }

    /// The id as its generation's `ActrId` message.
    pub fn encode(&self) -> Vec<u8> {
        frame::Id::from(self).encode_to_vec()
    }

    /// Reads an `ActrId` message of either generation.
    pub fn decode(encoded: &[u8]) -> Result<Self, IdError> {
        Self::try_from(&frame::Id::decode(encoded).map_err(|_| IdError::Id)?)
    }
}

impl FromStr for ActorId {
    type Err = IdError;

    fn from_str(text: &str) -> Result<Self, IdError> {
        let (serial, rest) = text.split_once('@').ok_or(IdError::Id)?;
        let (realm, actor_type) = rest.split_once([':', '/']).ok_or(IdError::Id)?;
        let id = Self {
            realm: RealmId(realm.parse().map_err(|_| IdError::Id)?),
            serial: u64::from_str_radix(serial, 16).map_err(|_| IdError::Id)?,
            actor_type: actor_type.parse()?,
        };
        if rest[realm.len()..].starts_with(id.separator()) {
            Ok(id)
        } else {
            Err(IdError::Id)
        }
    }
}

impl ActorId {
    fn separator(&self) -> char {
        match self.generation() {
            Generation::Sealed => ':',
            Generation::Signed => '/',
        }
    }
}

impl fmt::Display for RealmId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for ActorType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Display for ActorId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:x}@{}{}{}",
            self.serial,
            self.realm,
            self.separator(),
            self.actor_type
        )
    }
}

impl fmt::Debug for ActorType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for ActorId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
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
    fn from(of: &ActorType) -> Self {
        Self {
            manufacturer: of.manufacturer().into(),
            name: of.name().into(),
        }
    }
}

impl From<&ActorType> for actr::ActrType {
    fn from(of: &ActorType) -> Self {
        Self {
            manufacturer: of.manufacturer().into(),
            name: of.name().into(),
            version: of.version().unwrap_or("").into(),
        }
    }
}

impl From<&ActorType> for frame::Type {
    fn from(of: &ActorType) -> Self {
        Self {
            manufacturer: of.manufacturer().into(),
            name: of.name().into(),
            version: of.version().map(Into::into),
        }
    }
}

/// The id messages differ only in their type's.
macro_rules! convert_id {
    ($($wire:ty),*) => {$(
        impl TryFrom<&$wire> for ActorId {
            type Error = IdError;

            fn try_from(wire: &$wire) -> Result<Self, IdError> {
                let actor_type = (&wire.r#type).try_into()?;
                Ok(Self { realm: RealmId(wire.realm.realm_id), serial: wire.serial_number, actor_type })
            }
        }

        impl From<&ActorId> for $wire {
            fn from(id: &ActorId) -> Self {
                let realm = actr::Realm { realm_id: id.realm.0 };
                Self { realm, serial_number: id.serial, r#type: (&id.actor_type).into() }
            }
        }
    )*};
}

convert_id!(sealed::ActrId, actr::ActrId, frame::Id);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_of_both_generations_survive_text_and_wire() {
        for (text, generation, serial, name) in [
            ("1a2b3c@101:acme+echo", Generation::Sealed, 0x1a2b3c, "echo"),
            (
                "ff01@7/shop:cart:2.0.0+a/b@c",
                Generation::Signed,
                0xff01,
                "cart",
            ),
            ("1@7/müller:größe:1", Generation::Signed, 1, "größe"),
        ] {
            let id: ActorId = text.parse().unwrap();
            assert_eq!(
                (id.generation(), id.serial, id.actor_type.name()),
                (generation, serial, name)
            );
            assert_eq!(id.to_string(), text);
            assert_eq!(ActorId::decode(&id.encode()), Ok(id));
        }
    }

    #[test]
    fn names_that_would_not_parse_back_are_refused() {
        let long = "a".repeat(33);
        for name in ["", "1a", "a-", "a+b", "a:b", "a b", "a@b", "a\n", &long] {
            assert_eq!(
                ActorType::new("acme", name, None),
                Err(IdError::Name("name")),
                "{name:?}"
            );
        }
        assert!(ActorType::new("a", &long[1..], None).is_ok());
        for version in ["", "1:2", "1\n", &"1".repeat(65)] {
            assert_eq!(
                ActorType::new("acme", "echo", Some(version)),
                Err(IdError::Version)
            );
        }
    }

    #[test]
    fn an_id_cannot_mix_the_generations() {
        for text in [
            "1@7:shop:cart:1",
            "1@7/acme+echo",
            "x@7:acme+echo",
            "1@:acme+echo",
            "1@7",
        ] {
            assert_eq!(text.parse::<ActorId>(), Err(IdError::Id), "{text}");
        }
    }
}
