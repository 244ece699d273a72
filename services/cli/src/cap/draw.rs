use actrix_capability::{Error, Path, SECOND, Token};

use crate::output::time;

pub(super) fn expiry(token: &Token) -> String {
    time(token.expires_at() / SECOND)
}

fn paths(paths: &[Path]) -> String {
    if paths.is_empty() {
        "none".into()
    } else {
        paths
            .iter()
            .map(Path::as_str)
            .collect::<Vec<_>>()
            .join(", ")
    }
}

fn terms(token: &Token) -> [(&'static str, String); 5] {
    [
        ("capabilities", paths(token.capabilities())),
        ("until", expiry(token)),
        ("topics", paths(token.topics())),
        (
            "audience",
            token
                .audience()
                .map_or("anyone".into(), ToString::to_string),
        ),
        (
            "depth",
            if token.depth() == 0 {
                "any".into()
            } else {
                token.depth().to_string()
            },
        ),
    ]
}

/// From the first grant down. A term is shown if it restricts something, and with its parent's if that differs.
pub(super) fn chain(token: &Token, now: u64) -> String {
    let (verdict, links) = (
        token.verify(now, |_| false),
        token.links().enumerate().collect::<Vec<_>>(),
    );
    let mut lines = Vec::from_iter(links.last().map(|(_, first)| first.issuer().to_string()));
    for (&(position, link), level) in links.iter().rev().zip(0..) {
        let indent = "   ".repeat(level);
        lines.push(format!(
            "{indent}└─ {} to {}",
            link.action(),
            link.subject()
        ));
        let inherited = link.parent().map(terms);
        for (at, (name, value)) in terms(link).into_iter().enumerate() {
            // A depth counts from its own token, so it is not compared.
            match inherited
                .as_ref()
                .map(|terms| &terms[at].1)
                .filter(|before| **before != value && name != "depth")
            {
                Some(before) => lines.push(format!("{indent}   {name:13}{value}   (was {before})")),
                None if !["none", "anyone", "any"].contains(&value.as_str()) => {
                    lines.push(format!("{indent}   {name:13}{value}"))
                }
                None => {}
            }
        }
        if let Err(Error::Broken { rule, position: at }) = &verdict
            && *at == position
        {
            lines.push(format!("{indent}   BROKEN       {rule}"));
        }
    }
    lines.join("\n")
}
