//! Laying out any command's JSON for a person.
//!
//! An array of objects becomes a table, and an object becomes a list of names and values. A
//! member whose name ends in `_at` is a time in Unix seconds.

use actrix_time::UnixTime;
use serde_json::{Map, Value};

use super::text::{printable, rfc3339};

/// The ending of the name of a member that holds a time.
const TIME_SUFFIX: &str = "_at";

/// Lays out `value`, with no newline at the end.
pub(super) fn render(value: &Value) -> String {
    match value {
        Value::Array(rows) => render_table(rows),
        Value::Object(members) => render_record(members),
        scalar => render_cell("", scalar),
    }
}

/// Lays out objects as the rows of a table. The first one's members are the columns.
fn render_table(rows: &[Value]) -> String {
    let Some(Value::Object(first_row)) = rows.first() else {
        return "(none)".into();
    };

    let headings = first_row.keys().map(|name| label(name).to_uppercase());
    let mut lines = vec![headings.collect()];
    for row in rows {
        let cells = first_row.keys().map(|name| render_cell(name, &row[name]));
        lines.push(cells.collect());
    }
    align_columns(&lines)
}

/// Lays out an object: first its plain members as a list, then each nested one under its name.
fn render_record(members: &Map<String, Value>) -> String {
    let mut plain_members = Vec::new();
    let mut blocks = Vec::new();
    for (name, value) in members {
        let is_table = value.get(0).is_some_and(Value::is_object);
        if value.is_object() || is_table {
            let indented = render(value).replace('\n', "\n  ");
            blocks.push(format!("{}:\n  {indented}", label(name)));
        } else {
            plain_members.push(vec![label(name), render_cell(name, value)]);
        }
    }

    if !plain_members.is_empty() {
        blocks.insert(0, align_columns(&plain_members));
    }
    blocks.join("\n\n")
}

/// Writes the value of the member `name` on one line. An empty value is a dash.
fn render_cell(name: &str, value: &Value) -> String {
    let is_time = name.ends_with(TIME_SUFFIX);
    match value {
        Value::Null if is_time => "never".into(),
        Value::Number(seconds) if is_time => {
            rfc3339(UnixTime::from_secs(seconds.as_u64().unwrap_or(0)))
        }
        Value::Bool(true) => "yes".into(),
        Value::Bool(false) => "no".into(),
        Value::Number(number) => number.to_string(),
        Value::String(text) if !text.is_empty() => printable(text),
        Value::Array(items) if !items.is_empty() => {
            let cells: Vec<_> = items.iter().map(|item| render_cell(name, item)).collect();
            cells.join(", ")
        }
        _ => "-".into(),
    }
}

/// A member's name in words: `key_id` is "key id", and `created_at` is "created".
fn label(name: &str) -> String {
    name.trim_end_matches(TIME_SUFFIX).replace('_', " ")
}

/// Joins lines that have equally many cells, padding each column to its widest cell.
fn align_columns(lines: &[Vec<String>]) -> String {
    let column_count = lines.first().map_or(0, Vec::len);
    let mut widths = vec![0; column_count];
    for line in lines {
        for (width, cell) in widths.iter_mut().zip(line) {
            *width = cell.chars().count().max(*width);
        }
    }

    let mut aligned = Vec::new();
    for line in lines {
        let mut text = String::new();
        for (cell, width) in line.iter().zip(&widths) {
            text.push_str(&format!("{cell:width$}  "));
        }
        aligned.push(text.trim_end().to_owned());
    }
    aligned.join("\n")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn tables_align_show_times_and_keep_escapes_out_of_the_terminal() {
        let value = json!({
            "total": 2,
            "actors": [
                { "id": "é\x1b[2J\n", "seen_at": 0 },
                { "id": "", "seen_at": u64::MAX },
            ],
        });

        let expected = [
            "total  2",
            "",
            "actors:",
            "  ID      SEEN",
            "  é [2J   1970-01-01T00:00:00Z",
            "  -       9999-12-31T23:59:59Z",
        ];
        assert_eq!(render(&value), expected.join("\n"));
    }
}
