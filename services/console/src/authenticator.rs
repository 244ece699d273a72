//! Decides who is calling, for the page's API and the admin API alike.
//!
//! A session is keyed with its login token, so a made-up session is as good a guess at a password
//! as a login is. Both count as failures. While an address has had too many, only tokens that
//! cannot be guessed are looked at, so that nobody can lock their holders out.

#[cfg(test)]
mod tests;

use actrix_host::{PeerAddr, SecretList, Watched};
use actrix_time::Clock;
use parking_lot::Mutex;

use crate::{
    failures::Failures,
    login::{Login, SESSION_LIFETIME, expiry_of, logins},
};

/// Why a caller was not let in.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Denied {
    /// The token is wrong, or the session is missing, forged or over.
    Unknown,
    /// Too many attempts have failed lately, and this one may or may not have been right.
    TooManyFailures,
}

/// Exchanges login tokens for sessions, and sessions for the names of their holders.
pub(crate) struct Authenticator {
    /// The lines of the file of login tokens, which is read again when it changes.
    tokens: Watched<SecretList>,
    failures: Mutex<Failures>,
    clock: Clock,
}

impl Authenticator {
    pub(crate) fn new(tokens: Watched<SecretList>, clock: Clock) -> Self {
        Self {
            tokens,
            failures: Mutex::new(Failures::new()),
            clock,
        }
    }

    /// Starts a session for whoever presents a login token, alone or as its whole line.
    pub(crate) fn log_in(&self, peer: PeerAddr, presented: &str) -> Result<String, Denied> {
        let tokens = self.tokens.get();
        let login = self.find(peer, &tokens, |login| login.has_token(presented.trim()))?;

        let expires_at = self.clock.now() + SESSION_LIFETIME;
        login.session(expires_at).ok_or(Denied::Unknown)
    }

    /// The name of the user who holds `session`, if it is live.
    pub(crate) fn user_of(&self, peer: PeerAddr, session: &str) -> Result<String, Denied> {
        let expires_at = expiry_of(session).ok_or(Denied::Unknown)?;
        if self.clock.now() >= expires_at {
            return Err(Denied::Unknown);
        }

        let tokens = self.tokens.get();
        let is_holder = |login: &Login<'_>| login.has_session(session, expires_at);
        let login = self.find(peer, &tokens, is_holder)?;
        Ok(login.user.to_owned())
    }

    /// The first login that is `wanted`, within the limits on failures.
    fn find<'a>(
        &self,
        peer: PeerAddr,
        tokens: &'a SecretList,
        wanted: impl Fn(&Login<'_>) -> bool,
    ) -> Result<Login<'a>, Denied> {
        let address = peer.0.ip();
        let now = self.clock.monotonic();

        // The lock is held until the failure is counted, so that parallel guesses gain nothing.
        let mut failures = self.failures.lock();
        if !failures.allows_attempt(address, now) {
            let found = logins(tokens).find(|login| !login.is_guessable() && wanted(login));
            return found.ok_or(Denied::TooManyFailures);
        }

        let found = logins(tokens).find(|login| wanted(login));
        if found.is_none() {
            failures.record(address, now);
        }
        found.ok_or(Denied::Unknown)
    }
}
