//! Copies directories, which the standard library cannot do.

use std::{path::Path, process::Command};

use actrix_tests::Cli;

/// Runs `cp -r from to`, and asserts that it succeeds.
pub(crate) fn copy_recursively(from: &Path, to: &Path) {
    let mut copy = Command::new("cp");
    copy.arg("-r").arg(from).arg(to);

    let output = Cli::output(&mut copy);
    assert_eq!(output.code, 0, "{output:?}");
}
