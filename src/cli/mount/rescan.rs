//! Following a folder while it is mounted.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;

use crate::backup::Backup;
use crate::error::{Error, Result};
use crate::outage;
use crate::view::{Place, Places};

/// The backup as of the last look at its folder.
pub type Current = Arc<Mutex<Arc<Backup>>>;

pub struct Rescan {
    pub current: Current,
    pub places: Arc<Places>,
    pub describe: Box<dyn Fn(&Backup) -> Place + Send>,
    pub interval: Duration,
}

impl Rescan {
    /// The thread ends with the process.
    pub fn start(self) -> Result<()> {
        let thread = thread::Builder::new().name("rescan".into()).spawn(move || self.run());
        thread.map(drop).map_err(|error| Error::io("can't follow the folder", error))
    }

    fn run(&self) {
        let mut last_error = None;
        loop {
            thread::sleep(self.interval);
            let error = outage::attempt(|| self.look()).err();
            if let Some(error) = error.as_ref().filter(|_| error != last_error) {
                log::error!("the folder is shown as it was last seen: {error}");
            }
            last_error = error;
        }
    }

    fn look(&self) -> Result<()> {
        let before = self.current.lock().clone();
        let Some(backup) = before.read_again()? else { return Ok(()) };
        backup.defer_orphans();
        if backup.states.len() != before.states.len() {
            log::info!("the folder now has {} dumps", backup.states.len());
        }
        let backup = Arc::new(backup);
        *self.current.lock() = backup.clone();
        self.places.update((self.describe)(&backup));
        Ok(())
    }
}
