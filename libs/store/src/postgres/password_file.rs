//! Reads libpq's password file, whose lines are `host:port:database:user:password`.

use std::{mem, os::unix::fs::MetadataExt};

use super::{hosts::Host, options::Login, warnings::Warnings};

/// The permission bits that give the group or other users any access.
const GROUP_AND_OTHERS: u32 = 0o077;

/// The password for `host`. The file is read each time, so a new password needs no restart.
pub(super) fn look_up(login: &Login, host: &Host, warnings: &Warnings) -> Option<String> {
    let path = login.password_file.as_ref()?;
    let metadata = path.metadata().ok()?;
    if !metadata.is_file() || metadata.mode() & GROUP_AND_OTHERS != 0 {
        let path = path.display();
        warnings.warn(&format!(
            "the password file {path} is ignored, because it is not a plain file with mode 0600"
        ));
        return None;
    }

    let text = match actrix_host::read_text(path) {
        Ok(text) => text,
        Err(error) => {
            warnings.warn(&format!("the password file is ignored: {error}"));
            return None;
        }
    };

    let port = host.port.to_string();
    let name = host.name_in_password_file();
    let wanted: [&str; 4] = [name, &port, &login.database, &login.user];
    text.lines().find_map(|line| password_in(line, wanted))
}

/// The password on a line, if its first four fields match those that are `wanted`.
fn password_in(line: &str, wanted: [&str; 4]) -> Option<String> {
    if line.starts_with('#') {
        return None;
    }

    let mut fields = split_fields(line).into_iter();
    for value in wanted {
        let field = fields.next()?;
        if field != "*" && field != value {
            return None;
        }
    }
    fields.next()
}

/// Splits a line at its colons. A backslash escapes the next character.
fn split_fields(line: &str) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();

    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => field.push(characters.next().unwrap_or('\\')),
            ':' => fields.push(mem::take(&mut field)),
            other => field.push(other),
        }
    }
    fields.push(field);
    fields
}
