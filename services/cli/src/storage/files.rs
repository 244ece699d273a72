//! Copying files so that only their owner can read the copies.

use std::{fs, path::Path};

use actrix_host::{replace_private, write_private};
use anyhow::{Context, Result};

/// What a copy does about a file that is already at its destination.
#[derive(Clone, Copy)]
pub(super) enum IfExists {
    Keep,
    Replace,
}

/// Copies every file under the directory `from`, however deep, to the same place under `to`.
pub(super) fn copy_directory(from: &Path, to: &Path, if_exists: IfExists) -> Result<()> {
    let entries = fs::read_dir(from).with_context(|| format!("cannot read {}", from.display()))?;
    for entry in entries {
        let name = entry?.file_name();
        let source = from.join(&name);
        let destination = to.join(&name);
        if source.is_dir() {
            copy_directory(&source, &destination, if_exists)?;
        } else {
            copy_file(&source, &destination, if_exists)?;
        }
    }
    Ok(())
}

/// Copies one file, and makes the directories above the copy if they are missing.
pub(super) fn copy_file(from: &Path, to: &Path, if_exists: IfExists) -> Result<()> {
    let contents = fs::read(from)?;
    match if_exists {
        IfExists::Keep => {
            write_private(to, &contents)?;
        }
        IfExists::Replace => replace_private(to, &contents)?,
    }
    Ok(())
}
