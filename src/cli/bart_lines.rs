//! Standard output, for lines that hold names as bart writes them.

use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

use super::output;
use crate::audit::printable;
use crate::error::Result;

pub struct Lines {
    pub out: BufWriter<StdoutLock<'static>>,
    is_terminal: bool,
}

impl Lines {
    pub fn new() -> Self {
        Self { out: output::results(), is_terminal: io::stdout().is_terminal() }
    }

    pub fn put(&mut self, line: &[u8]) -> Result<()> {
        if self.is_terminal {
            self.out.write_all(&printable(line))?;
        } else {
            self.out.write_all(line)?;
        }
        Ok(self.out.write_all(b"\n")?)
    }
}
