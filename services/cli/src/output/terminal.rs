//! Writing to the terminal, and asking the person at it.

use std::io::{self, IsTerminal, Write};

use anyhow::{Result, ensure};

use super::text::printable;

/// Moves the cursor to the start of its line, and erases the line.
const ERASE_LINE: &str = "\r\x1b[K";

/// Prints a line as `println!` does, but does not panic when the reader has closed the pipe.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write;
        _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}
pub(crate) use say;

/// Asks a person at a terminal, and fails unless the answer is yes. A script is not asked.
pub(crate) fn confirm(question: &str) -> Result<()> {
    if !io::stdin().is_terminal() {
        return Ok(());
    }

    eprint!("{} [y/N] ", printable(question));
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;

    let answer = answer.trim().to_lowercase();
    ensure!(answer == "y" || answer == "yes", "nothing was changed");
    Ok(())
}

/// Shows what a command is doing, in place of the last such line. Only a terminal gets these.
pub(crate) fn progress(text: &str) {
    if io::stderr().is_terminal() {
        _ = write!(io::stderr(), "{ERASE_LINE}{text}");
    }
}

/// Erases the line that [`progress`] wrote.
pub(crate) fn clear_progress() {
    progress("");
}
