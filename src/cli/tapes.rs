//! Asking on the terminal for another tape.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};

use crate::medium::drive::Ask;

/// `None` if there is no terminal. Standard input and output may be the command's data.
pub fn asker() -> Option<Ask> {
    open_terminal().ok().map(|_| (|request| ask(request).unwrap_or(false)) as Ask)
}

fn open_terminal() -> io::Result<File> {
    File::options().read(true).write(true).open("/dev/tty")
}

fn ask(request: &str) -> io::Result<bool> {
    let mut terminal = open_terminal()?;
    // The first bytes clear a progress bar's line.
    write!(
        terminal,
        "\r\x1b[K{request}.\nPress Enter when it is ready, or type n to go on without it: "
    )?;
    let mut answer = String::new();
    let has_answered = BufReader::new(terminal).read_line(&mut answer)? > 0;
    Ok(has_answered && !answer.trim_start().starts_with(['n', 'N', 'q', 'Q']))
}
