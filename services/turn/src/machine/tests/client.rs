//! A TURN client, as far as the tests need one.

use std::net::SocketAddr;

use stun::{
    attributes::{ATTR_NONCE, ATTR_REALM, ATTR_USERNAME},
    integrity::MessageIntegrity,
    message::{CLASS_REQUEST, MessageType, Method, Setter},
};

use super::messages::{Attribute, message};
use crate::machine::FiveTuple;

/// The REALM that the server under test is configured with.
pub(super) const STUN_REALM: &str = "relay";

/// A client that has a credential, and a nonce from the server's challenge.
#[derive(Clone)]
pub(super) struct Client {
    pub five_tuple: FiveTuple,
    pub username: String,
    pub password: String,
    pub nonce: Vec<u8>,
}

impl Client {
    /// What computes and checks MESSAGE-INTEGRITY with this client's credential.
    pub(super) fn integrity(&self) -> MessageIntegrity {
        MessageIntegrity::new_long_term_integrity(
            self.username.clone(),
            STUN_REALM.into(),
            self.password.clone(),
        )
    }

    /// The bytes of a request that has these attributes and peers, and this client's credential.
    pub(super) fn request(
        &self,
        method: Method,
        attributes: &[Attribute<'_>],
        peers: &[SocketAddr],
    ) -> Vec<u8> {
        let mut request = message(MessageType::new(method, CLASS_REQUEST), attributes, peers);
        request.add(ATTR_USERNAME, self.username.as_bytes());
        request.add(ATTR_REALM, STUN_REALM.as_bytes());
        request.add(ATTR_NONCE, &self.nonce);
        self.integrity().add_to(&mut request).unwrap();
        request.raw
    }
}
