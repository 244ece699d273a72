//! `cap show`: drawing a chain of tokens as a tree, for a person.

use actrix_capability::{Error, Path, Token};

use super::time::expiry;
use crate::output::rfc3339;

/// What each token is indented by, below its parent.
const INDENT: &str = "   ";

/// Draws the chain that ends in `token`, from its first grant down.
///
/// If the chain breaks a rule at `now`, in Unix nanoseconds, the token at fault is marked.
pub(super) fn chain(token: &Token, now: u64) -> String {
    let verdict = token.verify(now, |_| false);
    // This starts at `token` and ends at the first grant, which is also how errors count.
    let tokens: Vec<_> = token.links().collect();

    let mut lines = Vec::new();
    if let Some(first_grant) = tokens.last() {
        lines.push(first_grant.issuer().to_string());
    }

    let mut indent = String::new();
    for (position, token) in tokens.into_iter().enumerate().rev() {
        let action = token.action();
        let subject = token.subject();
        lines.push(format!("{indent}└─ {action} to {subject}"));
        indent.push_str(INDENT);

        let mut details = terms_worth_showing(token);
        if let Err(Error::Broken { rule, position: at }) = &verdict
            && *at == position
        {
            details.push(detail("BROKEN", &rule.to_string()));
        }
        for detail in details {
            lines.push(format!("{indent}{detail}"));
        }
    }
    lines.join("\n")
}

/// One term of a token, in words.
struct Term {
    name: &'static str,
    value: String,
    /// False if the token leaves this term empty.
    is_set: bool,
}

impl Term {
    fn set(name: &'static str, value: String) -> Self {
        Self {
            name,
            value,
            is_set: true,
        }
    }

    /// A term that the token leaves empty, which is shown as `meaning`.
    fn unset(name: &'static str, meaning: &str) -> Self {
        Self {
            name,
            value: meaning.to_owned(),
            is_set: false,
        }
    }

    fn of_paths(name: &'static str, paths: &[Path]) -> Self {
        if paths.is_empty() {
            return Self::unset(name, "none");
        }
        let paths: Vec<_> = paths.iter().map(Path::as_str).collect();
        Self::set(name, paths.join(", "))
    }
}

/// The terms that can be compared between a token and its parent.
fn comparable_terms(token: &Token) -> [Term; 4] {
    let audience = match token.audience() {
        Some(audience) => Term::set("audience", audience.to_string()),
        None => Term::unset("audience", "anyone"),
    };
    [
        Term::of_paths("capabilities", token.capabilities()),
        Term::set("until", rfc3339(expiry(token))),
        Term::of_paths("topics", token.topics()),
        audience,
    ]
}

/// A line for each term that `token` sets or changes. A changed one also gives the parent's value.
fn terms_worth_showing(token: &Token) -> Vec<String> {
    let terms = comparable_terms(token);
    // A first grant has no parent, so it is compared with itself and changes nothing.
    let parent_terms = comparable_terms(token.parent().unwrap_or(token));

    let mut details = Vec::new();
    for (term, inherited) in terms.iter().zip(&parent_terms) {
        if term.value != inherited.value {
            let change = format!("{}   (was {})", term.value, inherited.value);
            details.push(detail(term.name, &change));
        } else if term.is_set {
            details.push(detail(term.name, &term.value));
        }
    }

    // A depth counts from its own token, so it is not compared. A depth of 0 is no limit.
    if token.depth() != 0 {
        details.push(detail("depth", &token.depth().to_string()));
    }
    details
}

/// Writes a name and a value, so that the values of several lines align.
fn detail(name: &str, value: &str) -> String {
    format!("{name:13}{value}")
}
