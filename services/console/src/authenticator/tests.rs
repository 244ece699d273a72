//! Tests of logins, sessions and the limits on failures, on a clock that they move.

use std::{net::SocketAddr, time::Duration};

use actrix_host::{PeerAddr, SecretDir, random_secret};
use actrix_time::Clock;
use tempfile::TempDir;

use super::{Authenticator, Denied};
use crate::{
    failures::FAILURE_INTERVAL,
    login::{SECRET, SESSION_LIFETIME},
};

const LINES: &str = "first\nnight shift: second\nnobody:\nteam:ops:third\nactrix:pass:word:";

/// An authenticator whose secret file holds `lines`.
struct Fixture {
    authenticator: Authenticator,
    clock: Clock,
    _secrets: TempDir,
}

impl Fixture {
    fn new(lines: &str) -> Self {
        let secrets = TempDir::new().unwrap();
        std::fs::write(secrets.path().join(SECRET), lines).unwrap();
        let tokens = SecretDir::new(secrets.path()).watch(SECRET).unwrap();

        let clock = Clock::manual(1000);
        Self {
            authenticator: Authenticator::new(tokens, clock.clone()),
            clock,
            _secrets: secrets,
        }
    }

    fn log_in(&self, token: &str) -> Result<String, Denied> {
        self.authenticator.log_in(peer(1), token)
    }

    fn user(&self, session: &str) -> Result<String, Denied> {
        self.authenticator.user_of(peer(1), session)
    }
}

fn peer(host: u8) -> PeerAddr {
    PeerAddr(SocketAddr::from(([192, 0, 2, host], 50_000)))
}

#[tokio::test]
async fn an_unknown_or_empty_token_gets_no_session() {
    let fixture = Fixture::new(LINES);
    for token in ["fourth", "", "nobody:", "pass", "word:", "word"] {
        assert_eq!(fixture.log_in(token), Err(Denied::Unknown), "{token:?}");
    }
}

#[tokio::test]
async fn a_token_is_accepted_alone_or_as_its_line_whatever_colons_that_has() {
    let fixture = Fixture::new(LINES);
    let cases = [
        ("first\n", "admin"),
        ("night shift: second", "night shift"),
        ("third", "team:ops"),
        ("team:ops:third", "team:ops"),
        ("pass:word:", "actrix"),
        ("actrix:pass:word:", "actrix"),
    ];

    for (token, user) in cases {
        let session = fixture.log_in(token).unwrap();
        assert_eq!(fixture.user(&session).unwrap(), user, "{token:?}");
    }
}

#[tokio::test]
async fn a_session_names_its_holder_until_it_expires() {
    let fixture = Fixture::new(LINES);
    let session = fixture.log_in("second").unwrap();
    let second = Duration::from_secs(1);

    fixture.clock.advance(SESSION_LIFETIME - second);
    assert_eq!(fixture.user(&session).unwrap(), "night shift");
    fixture.clock.advance(second);
    assert_eq!(fixture.user(&session), Err(Denied::Unknown));
}

#[tokio::test]
async fn a_session_cannot_be_extended_by_editing_its_expiry() {
    let fixture = Fixture::new(LINES);
    let session = fixture.log_in("second").unwrap();
    let extended = session.replacen('4', "9", 1);

    assert_eq!(fixture.user(&extended), Err(Denied::Unknown));
}

#[tokio::test]
async fn a_session_holds_at_another_replica_and_ends_when_its_token_is_removed() {
    let session = Fixture::new(LINES).log_in("second").unwrap();

    assert!(Fixture::new(LINES).user(&session).is_ok());
    assert_eq!(Fixture::new("first").user(&session), Err(Denied::Unknown));
}

#[tokio::test]
async fn only_failures_are_counted_and_each_is_forgiven_in_time() {
    let fixture = Fixture::new(LINES);
    for _ in 0..20 {
        assert!(fixture.log_in("first").is_ok());
        assert_eq!(fixture.user(""), Err(Denied::Unknown));
        assert_eq!(fixture.log_in("wrong"), Err(Denied::Unknown));
    }
    assert_eq!(fixture.log_in("first"), Err(Denied::TooManyFailures));
    assert!(fixture.authenticator.log_in(peer(2), "first").is_ok());

    fixture.clock.advance(FAILURE_INTERVAL);
    assert_eq!(fixture.log_in("wrong"), Err(Denied::Unknown));
    assert_eq!(fixture.log_in("wrong"), Err(Denied::TooManyFailures));
}

#[tokio::test]
async fn a_made_up_session_counts_as_a_failure_and_a_generated_token_is_never_locked_out() {
    let generated = random_secret();
    let fixture = Fixture::new(&format!("{generated}\nactrix:hunter2"));
    let right_guess = fixture.log_in("hunter2").unwrap();
    let wrong_guess = Fixture::new("actrix:hunter1").log_in("hunter1").unwrap();

    for _ in 0..20 {
        assert_eq!(fixture.user(&wrong_guess), Err(Denied::Unknown));
    }
    assert_eq!(fixture.user(&wrong_guess), Err(Denied::TooManyFailures));
    assert_eq!(fixture.user(&right_guess), Err(Denied::TooManyFailures));

    let session = fixture.log_in(&generated).unwrap();
    assert_eq!(fixture.user(&session).unwrap(), "admin");
}

#[tokio::test]
async fn many_addresses_share_one_limit() {
    let fixture = Fixture::new(LINES);
    let guess_from = |host| fixture.authenticator.log_in(peer(host), "wrong");

    for host in 0..200 {
        assert_eq!(guess_from(host), Err(Denied::Unknown));
    }
    assert_eq!(guess_from(200), Err(Denied::TooManyFailures));
}
