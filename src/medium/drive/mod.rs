//! A tape drive, as media that are read in place by moving the tape. Nothing here can write to it.
//!
//! | module | its job |
//! | --- | --- |
//! | `local` | a local [`Drive`]: the system's requests. `remote` has another, through rmt |
//! | `head` | what each answer of the drive means, where the tape stands, and how to get elsewhere |
//! | `deck` | one head that many tape files share, and changing tapes |
//! | `file`, `outline` | a tape file of equal blocks as a medium, and what is kept of it |
//! | `spooled` | any other tape file, copied to a spool |
//! | `image` | the whole tape, copied to a SIMH image |

mod deck;
mod faults;
mod file;
mod head;
mod image;
mod local;
mod outline;
mod spooled;
#[cfg(test)]
mod tests;

use std::io;

pub use deck::{Ask, Bay, Deck, Lease, Opener};
pub use file::{DriveFile, Layout, Sample};
pub use head::{Head, Place, Reading};
pub use image::{ImageReport, write_image};
use spooled::SpooledFile;
pub use spooled::spool_file;

pub use crate::os::{DriveStatus as Status, Operation};

/// After so many failed reads in a row, the rest of a tape file is left unread.
const MAX_FAILURES: usize = 100;

/// What a tape driver offers, as st(4) describes it.
pub trait Drive: Send {
    /// Reads one block, or in fixed-block mode as many as fit. Gives 0 at a tape mark, and in some
    /// other cases that only the status tells apart.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize>;

    /// Starts `count` reads of `len` bytes, if doing them together saves time, and tells whether it
    /// did. The caller must then collect them all with [`Drive::read`].
    fn start_reads(&mut self, count: usize, len: usize) -> bool;

    /// `None` if it is no tape drive, or its status has a form that we don't know.
    fn status(&mut self) -> Option<Status>;

    fn control(&mut self, operation: Operation) -> io::Result<()>;

    /// The place that [`Operation::Seek`] would come back to, if the drive tells.
    fn address(&mut self) -> Option<u64>;
}
