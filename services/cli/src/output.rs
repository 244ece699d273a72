//! What commands print: JSON for scripts, and the same as tables for people.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
    time::{Duration, UNIX_EPOCH},
};

use anyhow::{Result, ensure};
use serde_json::{Map, Value};

/// The last second of the year 9999, beyond which no time can be written.
const END_OF_TIME: u64 = 253_402_300_799;

/// As `println!`, but a closed pipe is no panic.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write;
        _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}
pub(crate) use say;

/// Text that cannot move the cursor, whoever wrote it.
pub(crate) fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

pub(crate) fn time(unix: u64) -> String {
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(unix.min(END_OF_TIME)))
        .to_string()
}

/// Asks a person at a terminal. A script is not asked.
pub(crate) fn confirm(warning: &str, yes: bool) -> Result<()> {
    if yes || !io::stdin().is_terminal() {
        return Ok(());
    }
    eprint!("{} [y/N] ", plain(warning));
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    ensure!(
        matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"),
        "nothing was changed"
    );
    Ok(())
}

/// One line on a terminal, which the next replaces; an empty one clears it.
pub(crate) fn progress(text: &str) {
    if io::stderr().is_terminal() {
        _ = write!(io::stderr(), "\r\x1b[K{text}");
    }
}

pub(crate) fn show(value: &Value, json: bool) {
    say!(
        "{}",
        if json {
            value.to_string()
        } else {
            render(value)
        }
    );
}

/// A sentence for a person, or the same facts for a script.
pub(crate) fn report(json: bool, facts: Value, sentence: impl Display) {
    if json {
        say!("{facts}")
    } else {
        say!("{sentence}")
    }
}

fn render(value: &Value) -> String {
    match value {
        Value::Array(rows) => table(rows),
        Value::Object(members) => record(members),
        other => cell("", other),
    }
}

fn cell(name: &str, value: &Value) -> String {
    match value {
        Value::Null if name.ends_with("_at") => "never".into(),
        Value::Number(unix) if name.ends_with("_at") => time(unix.as_u64().unwrap_or(0)),
        Value::Bool(truth) => if *truth { "yes" } else { "no" }.into(),
        Value::Number(number) => number.to_string(),
        Value::String(text) if !text.is_empty() => plain(text),
        Value::Array(items) if !items.is_empty() => items
            .iter()
            .map(|item| cell(name, item))
            .collect::<Vec<_>>()
            .join(", "),
        _ => "-".into(),
    }
}

fn label(name: &str) -> String {
    name.trim_end_matches("_at").replace('_', " ")
}

fn aligned(lines: &[Vec<String>]) -> String {
    let width = |column: usize| {
        lines
            .iter()
            .filter_map(|line| line.get(column))
            .map(|cell| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<_> = (0..lines.first().map_or(0, Vec::len)).map(width).collect();
    let join = |line: &Vec<String>| {
        line.iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    lines.iter().map(join).collect::<Vec<_>>().join("\n")
}

fn table(rows: &[Value]) -> String {
    let Some(Value::Object(first)) = rows.first() else {
        return "(none)".into();
    };
    let head = first
        .keys()
        .map(|name| label(name).to_uppercase())
        .collect();
    let lines = rows
        .iter()
        .map(|row| first.keys().map(|name| cell(name, &row[name])).collect());
    aligned(&[head].into_iter().chain(lines).collect::<Vec<_>>())
}

/// The plain members as a list, then each nested one under its name.
fn record(members: &Map<String, Value>) -> String {
    let (nested, flat): (Vec<_>, Vec<_>) = members
        .iter()
        .partition(|(_, value)| value.is_object() || value[0].is_object());
    let flat = aligned(
        &flat
            .into_iter()
            .map(|(name, value)| vec![label(name), cell(name, value)])
            .collect::<Vec<_>>(),
    );
    let nested = nested.into_iter().map(|(name, value)| {
        format!(
            "{}:\n  {}",
            label(name),
            render(value).replace('\n', "\n  ")
        )
    });
    [flat]
        .into_iter()
        .filter(|flat| !flat.is_empty())
        .chain(nested)
        .collect::<Vec<_>>()
        .join("\n\n")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn tables_align_show_times_and_keep_escapes_out_of_the_terminal() {
        let value = json!({ "total": 2, "actors": [{ "id": "é\x1b[2J\n", "seen_at": 0 }, { "id": "", "seen_at": u64::MAX }] });
        let expected = "total  2\n\nactors:\n  ID      SEEN\n  é [2J   1970-01-01T00:00:00Z\n  -       9999-12-31T23:59:59Z";
        assert_eq!(render(&value), expected);
    }
}
