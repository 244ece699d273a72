//! One actor id of each SDK generation, which several targets use in their seeds.

use std::sync::LazyLock;

use actrix_identity::ActorId;

/// An id of the sealed generation.
pub(super) static SEALED_ID: LazyLock<ActorId> =
    LazyLock::new(|| "1a@7:acme+echo".parse().unwrap());

/// An id of the signed generation, with a character that is not ASCII.
pub(super) static SIGNED_ID: LazyLock<ActorId> =
    LazyLock::new(|| "1a@7/müller:echo:1.0".parse().unwrap());
