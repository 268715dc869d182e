//! A drive that the files of several tapes share: which tape is in it, and changing that.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::file::Window;
use super::{Drive, Head, Place};
use crate::damage::DriveFault;
use crate::error::Result;
use crate::outage;

/// Opens the drive for reading.
pub type Opener = Box<dyn Fn() -> Result<Box<dyn Drive>> + Send>;

/// Shows a request to the user, and waits. False if the user declines, or there is none.
pub type Ask = fn(&str) -> bool;

pub struct Deck {
    pub name: String,
    bay: Mutex<Bay>,
    pub(super) window: Window,
}

/// The drive, for one thread at a time.
pub struct Bay {
    opener: Opener,
    ask: Option<Ask>,
    /// `None` while the drive is closed.
    head: Option<Head>,
    /// The file at whose start the tape is left.
    home: u64,
    /// Stands for the tape that is loaded.
    pub(super) tape: u64,
    /// How many times the drive has been opened again, each time perhaps on another tape.
    openings: u64,
}

impl Deck {
    /// The tape will be left at the start of the file `home`.
    pub fn new(name: &str, head: Head, home: u64, opener: Opener, ask: Option<Ask>) -> Self {
        let bay = Bay { opener, ask, head: Some(head), home, tape: 0, openings: 0 };
        Self { name: name.into(), bay: bay.into(), window: Window::default() }
    }

    pub fn lock(&self) -> MutexGuard<'_, Bay> {
        self.bay.lock()
    }
}

/// Closes the drive when it is dropped. The deck itself may last longer, in a read-ahead's thread.
pub struct Lease(pub Arc<Deck>);

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.lock().close();
    }
}

impl Bay {
    /// Opens the drive if it is closed. Any tape may be in it by then, and is rewound.
    pub fn head(&mut self) -> Result<&mut Head> {
        let head = match self.head.take() {
            Some(head) => head,
            None => {
                let mut head = Head::new((self.opener)()?);
                self.openings += 1;
                (self.home, self.tape) = (0, self.openings);
                let rewound = head.go_to(Place::start_of(0));
                rewound.map_err(|error| DriveFault::of_move(error).into_error())?;
                head
            }
        };
        Ok(self.head.insert(head))
    }

    /// The head, if `tape` is known to be under it.
    pub(super) fn head_over(&mut self, tape: u64) -> Option<&mut Head> {
        self.head.as_mut().filter(|_| self.tape == tape)
    }

    /// Puts the tape back, and leaves the drive to others.
    pub fn close(&mut self) {
        let Some(mut head) = self.head.take() else { return };
        let outcome = outage::catch(|| head.go_to(Place::start_of(self.home)));
        if !matches!(outcome, Ok(Ok(()))) {
            log::debug!("the tape could not be put back: {outcome:?}");
        }
    }

    /// Frees the drive and asks for another tape. False if none is coming.
    pub fn ask(&mut self, request: &str) -> bool {
        let Some(ask) = self.ask else { return false };
        self.close();
        ask(request)
    }
}
