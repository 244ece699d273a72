//! Reads the configurations of `docs/proxies.md`, so that the tests run what users copy.

use std::fs;

use crate::paths::repository;

/// The first block of code after a heading of the page, such as `### nginx ends TLS`.
pub fn documented_configuration(heading: &str) -> String {
    let page = fs::read_to_string(repository().join("docs/proxies.md")).unwrap();
    let Some((_, section)) = page.split_once(&format!("\n{heading}\n")) else {
        panic!("docs/proxies.md has no heading {heading}");
    };

    let is_not_fence = |line: &&str| !line.starts_with("```");
    let after_opening = section.lines().skip_while(is_not_fence).skip(1);
    let lines: Vec<&str> = after_opening.take_while(is_not_fence).collect();
    lines.join("\n") + "\n"
}
