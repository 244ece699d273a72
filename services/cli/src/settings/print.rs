//! The settings as `config show` and `config reference` print them.

use toml::{Table, Value};

use super::schema::{ENTRIES, Settings};

/// The settings as a configuration file would hold them, in sections, with passwords hidden.
pub(crate) fn to_toml(settings: &Settings) -> Table {
    let mut sections = Table::new();
    for (key, value) in settings.to_toml_by_key() {
        let (section_name, name) = key.split_once('.').unwrap_or(("", &key));
        let section = sections.entry(section_name).or_insert(Table::new().into());
        if let Value::Table(section) = section {
            section.insert(name.to_owned(), value);
        }
    }
    sections
}

/// The Markdown table of every setting, which `docs/settings.md` ends with.
pub(crate) fn reference() -> String {
    let mut lines = vec![
        "| Setting | Default | Meaning |".to_owned(),
        "|---|---|---|".to_owned(),
    ];
    for entry in ENTRIES {
        let default = match entry.default {
            "" => String::new(),
            text => format!("`{text}`"),
        };
        let meaning = entry.meaning.trim();
        lines.push(format!("| `{}` | {default} | {meaning} |", entry.key));
    }
    lines.join("\n")
}
