//! The keys and tokens with which the tests get an actor admitted by capability.

use std::time::Duration;

use actrix_capability::{Action, Grant, KeyKind, PrivateKey, SECOND, Token, admission};
use actrix_client::Error;
use actrix_tests::{Dev, Endpoint};
use actrix_time::Clock;

/// The realm to which a chain admits.
pub(super) const REALM: u32 = 7;

/// How long the device's token lasts, and with it the whole chain.
pub(super) const DEVICE_TOKEN_LIFETIME: Duration = Duration::from_secs(5000);
const TEAM_TOKEN_LIFETIME: Duration = Duration::from_secs(30 * 86_400);

/// A chain of two tokens, and the three keys that it joins.
///
/// The root lets a team register all of `acme`'s types in realm 7. The team lets a device register
/// only `acme:echo`.
pub(crate) struct DelegationChain {
    pub(crate) root: PrivateKey,
    pub(super) team: PrivateKey,
    pub(super) device: PrivateKey,
    /// The team's grant to the device. It holds the team's own token as its parent.
    pub(super) device_token: Token,
    /// The clock by which proofs are dated.
    clock: Clock,
}

impl DelegationChain {
    /// Makes a chain, and creates realm 7, which admits only by capabilities from the chain's root.
    pub(crate) fn with_realm(dev: &Dev) -> Self {
        let chain = Self::generate(&Clock::system());

        let root = chain.root.did();
        dev.cli.ok(&format!(
            "realm create delegated --id {REALM} --admission capability --root {root}"
        ));
        chain
    }

    /// Makes a chain of new keys, which no realm knows yet.
    pub(super) fn generate(clock: &Clock) -> Self {
        let root = PrivateKey::generate(KeyKind::Ed25519);
        let team = PrivateKey::generate(KeyKind::Secp256k1);
        let device = PrivateKey::generate(KeyKind::Ed25519);
        let expiry_after = |lifetime: Duration| clock.unix_nanos() + lifetime.as_secs() * SECOND;

        let team_expiry = expiry_after(TEAM_TOKEN_LIFETIME);
        let team_grant = delegation(&team, "/realm/7/register/acme", team_expiry);
        let team_token = Token::issue(&root, team_grant, None).unwrap();

        let device_expiry = expiry_after(DEVICE_TOKEN_LIFETIME);
        let device_grant = delegation(&device, "/realm/7/register/acme/echo", device_expiry);
        let device_token = Token::issue(&team, device_grant, Some(&team_token)).unwrap();

        Self {
            root,
            team,
            device,
            device_token,
            clock: clock.clone(),
        }
    }

    /// The root's grant to the team.
    pub(super) fn team_token(&self) -> &Token {
        self.device_token.parent().unwrap()
    }

    /// A new token from the root that is no part of the chain, so revoking it ends no actor.
    pub(crate) fn unrelated_grant(&self) -> Token {
        let grant = delegation(&self.team, "/other", u64::MAX);
        Token::issue(&self.root, grant, None).unwrap()
    }

    /// A new proof that the device may register `acme:echo`. It is good for one use.
    pub(super) fn proof(&self) -> String {
        self.proof_by(&self.device, "echo")
    }

    /// A new proof in which `key` uses the device's token to claim the type `acme:<name>`.
    pub(super) fn proof_by(&self, key: &PrivateKey, name: &str) -> String {
        let wanted = admission::path(REALM, "acme", name).unwrap();
        let now = self.clock.unix_nanos();
        admission::prove(key, &self.device_token, &wanted, now).unwrap()
    }

    /// Exchanges a new proof for a ticket, which admits `acme:echo` repeatedly for ten minutes.
    pub(crate) async fn ticket(&self, endpoint: &Endpoint) -> Result<String, Error> {
        endpoint.mesh.ticket(&self.proof()).await
    }

    /// The same port in the chain's realm, with a proof or a ticket in place of the realm's secret.
    pub(crate) fn endpoint(&self, endpoint: &Endpoint, proof_or_ticket: &str) -> Endpoint {
        endpoint.in_realm(REALM, proof_or_ticket)
    }
}

/// A grant of one capability, which its subject may pass on. It ends at a time in Unix nanoseconds.
fn delegation(subject: &PrivateKey, capability: &str, expires_at: u64) -> Grant {
    let capabilities = [capability.parse().unwrap()];
    Grant::new(Action::Delegate, subject.did(), &capabilities, expires_at)
}
