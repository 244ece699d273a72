//! Reading settings from a TOML file. Each keeps its line number, so that an error can name it.

use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::{error::Error, given::GivenValues, names::find_key};

/// A table of the file whose settings have still to be read.
struct Section<'a> {
    /// What goes before each of its names: empty at the top level, or else such as `turn.`.
    prefix: String,
    table: &'a DeTable<'a>,
}

/// Reads every setting in the file at `path`.
pub(super) fn read(path: &Path) -> Result<GivenValues, Error> {
    let decoded = actrix_host::read_legacy_text(path).map_err(Error::new)?;
    let text = decoded.text;
    let origin_at = |offset| format!("{}, line {}", path.display(), line_number(&text, offset));

    // The parser's own report is not used, because it quotes the line, which may hold a password.
    let document = DeTable::parse(&text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let line = text.lines().nth(line_number(&text, offset) - 1);
        let problem = line.and_then(pasting_mistake).unwrap_or(error.message());
        Error::new(format!("{}: {problem}", origin_at(offset)))
    })?;

    let mut given = GivenValues::default();
    let mut sections = vec![Section {
        prefix: String::new(),
        table: document.get_ref(),
    }];
    while let Some(section) = sections.pop() {
        for (name, value) in section.table {
            let full_name = format!("{}{}", section.prefix, name.get_ref());
            match value.get_ref() {
                DeValue::Table(table) => sections.push(Section {
                    prefix: format!("{full_name}."),
                    table,
                }),
                value => add(&mut given, &full_name, value, &origin_at(name.span().start))?,
            }
        }
    }

    if decoded.is_windows_1252 {
        given.warn_of_guessed_characters();
    }
    Ok(given)
}

/// Adds one setting of the file to `given`.
fn add(
    given: &mut GivenValues,
    name: &str,
    value: &DeValue<'_>,
    origin: &str,
) -> Result<(), Error> {
    let key = find_key(name, origin);
    // TOML refuses a repeated name itself, but not two spellings of one setting.
    if let Ok(key) = &key
        && given.text(key).is_some()
    {
        return Err(Error::new(format!("{origin}: {name} is set twice")));
    }
    let Some(text) = to_text(value) else {
        let problem = format!("{origin}: {name} has a value of an unusable kind");
        return Err(Error::new(problem));
    };

    given.insert(key?, text.trim(), origin);
    Ok(())
}

/// What copying from a web page or a document has done to a line that does not parse, if anything.
fn pasting_mistake(line: &str) -> Option<&'static str> {
    let is_unusual_space = |letter: char| letter.is_whitespace() && !letter.is_ascii();
    if line.starts_with("```") {
        Some("this line belongs to Markdown, not to TOML; remove it")
    } else if line.contains(is_unusual_space) {
        Some("the line has a no-break space or the like; type a plain space instead")
    } else if line.contains(['“', '”', '‘', '’']) {
        Some("the line has curly quotation marks; type straight ones instead")
    } else {
        None
    }
}

/// The line, counted from 1, that the byte at `offset` is on.
fn line_number(text: &str, offset: usize) -> usize {
    let bytes_before = text.bytes().take(offset);
    1 + bytes_before.filter(|byte| *byte == b'\n').count()
}

/// Writes a TOML value as it would be given to `--set`. No setting takes a date or a table.
fn to_text(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Integer(integer) => {
            let number = i64::from_str_radix(integer.as_str(), integer.radix()).ok()?;
            Some(number.to_string())
        }
        DeValue::Float(number) => Some(number.as_str().to_owned()),
        DeValue::Boolean(boolean) => Some(boolean.to_string()),
        DeValue::Array(items) => {
            let mut texts = Vec::new();
            for item in items.iter() {
                texts.push(to_text(item.get_ref())?);
            }
            Some(texts.join(","))
        }
        DeValue::Datetime(_) | DeValue::Table(_) => None,
    }
}
