//! The ids of realms and actors, with their text forms and their wire forms.

use std::{fmt, str::FromStr};

use actrix_proto::{Message, actr, frame, sealed};

use crate::{ActorType, Generation, IdError};

/// The number of a realm. A realm is one tenant of the mesh, and every actor belongs to one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RealmId(pub u32);

impl RealmId {
    /// The `Realm` message, which both generations share.
    fn to_wire(self) -> actr::Realm {
        actr::Realm { realm_id: self.0 }
    }
}

impl fmt::Display for RealmId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// The id of one registered actor.
///
/// As text it is the serial number in hexadecimal, the realm and the type. A signed id reads
/// `1a2b@7/acme:echo:1.0.0`, and a sealed one reads `1a2b@7:acme+echo`.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ActorId {
    /// The realm in which the actor registered.
    pub realm: RealmId,
    /// The number that the actor was given when it registered. It is unique across the whole mesh.
    pub serial: u64,
    /// The type as which the actor registered.
    pub actor_type: ActorType,
}

impl ActorId {
    /// The generation of the protocol that the actor speaks.
    pub fn generation(&self) -> Generation {
        self.actor_type.generation()
    }

    /// Encodes the id as its generation's `ActrId` message.
    pub fn encode(&self) -> Vec<u8> {
        frame::Id::from(self).encode_to_vec()
    }

    /// Reads an `ActrId` message of either generation.
    pub fn decode(encoded: &[u8]) -> Result<Self, IdError> {
        let wire = frame::Id::decode(encoded).map_err(|_| IdError::Id)?;
        Self::try_from(&wire)
    }

    /// The character between the realm and the type in the text form.
    fn separator(&self) -> char {
        match self.generation() {
            Generation::Sealed => ':',
            Generation::Signed => '/',
        }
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

        // The separator and the type must belong to the same generation.
        let after_realm = &rest[realm.len()..];
        if !after_realm.starts_with(id.separator()) {
            return Err(IdError::Id);
        }
        Ok(id)
    }
}

impl fmt::Display for ActorId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            realm,
            serial,
            actor_type,
        } = self;
        let separator = self.separator();
        write!(formatter, "{serial:x}@{realm}{separator}{actor_type}")
    }
}

impl fmt::Debug for ActorId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl TryFrom<&sealed::ActrId> for ActorId {
    type Error = IdError;

    fn try_from(wire: &sealed::ActrId) -> Result<Self, IdError> {
        Ok(Self {
            realm: RealmId(wire.realm.realm_id),
            serial: wire.serial_number,
            actor_type: ActorType::try_from(&wire.r#type)?,
        })
    }
}

impl From<&ActorId> for sealed::ActrId {
    fn from(id: &ActorId) -> Self {
        Self {
            realm: id.realm.to_wire(),
            serial_number: id.serial,
            r#type: (&id.actor_type).into(),
        }
    }
}

impl TryFrom<&actr::ActrId> for ActorId {
    type Error = IdError;

    fn try_from(wire: &actr::ActrId) -> Result<Self, IdError> {
        Ok(Self {
            realm: RealmId(wire.realm.realm_id),
            serial: wire.serial_number,
            actor_type: ActorType::try_from(&wire.r#type)?,
        })
    }
}

impl From<&ActorId> for actr::ActrId {
    fn from(id: &ActorId) -> Self {
        Self {
            realm: id.realm.to_wire(),
            serial_number: id.serial,
            r#type: (&id.actor_type).into(),
        }
    }
}

impl TryFrom<&frame::Id> for ActorId {
    type Error = IdError;

    fn try_from(wire: &frame::Id) -> Result<Self, IdError> {
        Ok(Self {
            realm: RealmId(wire.realm.realm_id),
            serial: wire.serial_number,
            actor_type: ActorType::try_from(&wire.r#type)?,
        })
    }
}

impl From<&ActorId> for frame::Id {
    fn from(id: &ActorId) -> Self {
        Self {
            realm: id.realm.to_wire(),
            serial_number: id.serial,
            r#type: (&id.actor_type).into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks the parts that `text` parses into, and that the id survives printing and encoding.
    fn assert_round_trip(text: &str, generation: Generation, serial: u64, name: &str) {
        let id: ActorId = text.parse().unwrap();
        assert_eq!(id.generation(), generation);
        assert_eq!(id.serial, serial);
        assert_eq!(id.actor_type.name(), name);

        assert_eq!(id.to_string(), text);
        assert_eq!(ActorId::decode(&id.encode()), Ok(id));
    }

    #[test]
    fn ids_of_both_generations_survive_text_and_wire() {
        assert_round_trip("1a2b3c@101:acme+echo", Generation::Sealed, 0x1a2b3c, "echo");
        assert_round_trip(
            "ff01@7/shop:cart:2.0.0+a/b@c",
            Generation::Signed,
            0xff01,
            "cart",
        );
        assert_round_trip("1@7/müller:größe:1", Generation::Signed, 1, "größe");
    }

    #[test]
    fn an_id_cannot_mix_the_generations() {
        for text in ["1@7:shop:cart:1", "1@7/acme+echo"] {
            assert_eq!(text.parse::<ActorId>(), Err(IdError::Id), "{text}");
        }
    }

    #[test]
    fn an_id_needs_a_serial_a_realm_and_a_type() {
        for text in ["x@7:acme+echo", "1@:acme+echo", "1@7"] {
            assert_eq!(text.parse::<ActorId>(), Err(IdError::Id), "{text}");
        }
    }
}
