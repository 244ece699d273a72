//! The account of an import: what came over, and what did not.

use std::fmt::Display;

use serde::Serialize;

/// What an import did, or would do. It holds no secret.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub realms: Tally,
    pub acl_rules: Tally,
    pub manufacturers: Tally,
    pub packages: Tally,
    pub actors: Tally,
    pub signing_keys: Tally,
    pub secrets: Tally,
    /// What did not come over, and why.
    pub left_behind: Vec<Remark>,
    /// What came over, but in a way that the operator should know of.
    pub notes: Vec<Remark>,
}

impl Report {
    /// Records that `what` does not come over.
    pub fn leave(&mut self, what: impl Display, reason: impl Display) {
        self.left_behind.push(Remark::new(what, reason));
    }

    /// Records something that the operator should know about `what`.
    pub fn note(&mut self, what: impl Display, reason: impl Display) {
        self.notes.push(Remark::new(what, reason));
    }
}

/// One line of a report.
#[derive(Debug, Serialize)]
pub struct Remark {
    pub what: String,
    pub reason: String,
}

impl Remark {
    fn new(what: impl Display, reason: impl Display) -> Self {
        Self {
            what: what.to_string(),
            reason: reason.to_string(),
        }
    }
}

/// What the import of one thing did to the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    New,
    /// An earlier import had brought it, and it has changed in actrix since.
    Changed,
    /// An earlier import had brought it, and actrix still has the same.
    Unchanged,
}

/// How many things of one kind had each [`Outcome`].
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Tally {
    pub new: usize,
    pub changed: usize,
    pub unchanged: usize,
}

impl Tally {
    pub fn count(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::New => self.new += 1,
            Outcome::Changed => self.changed += 1,
            Outcome::Unchanged => self.unchanged += 1,
        }
    }
}
