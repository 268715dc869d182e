//! For `--early`: remembering which files were served, in case their checksum fails later.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::thread;
use std::time::Duration;

use fuser::{INodeNo, Notifier};
use parking_lot::Mutex;

use crate::archive::{Arrival, Dump};
use crate::text::Escaped;
use crate::tree::NodeId;
use crate::{date, outage};

/// After an outage the stream is tried again unasked, since its checksum is still to come.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(300);

/// A directory, and a name in it.
type Name = (NodeId, Box<[u8]>);

#[derive(Default)]
pub struct ServedFiles {
    /// The name by which each node was first looked up.
    names: Mutex<HashMap<NodeId, Name>>,
    read: Mutex<HashSet<NodeId>>,
    logged: Mutex<HashSet<NodeId>>,
}

impl ServedFiles {
    pub fn note_name(&self, directory: NodeId, name: &[u8], node: NodeId) {
        self.names.lock().entry(node).or_insert_with(|| (directory, name.into()));
    }

    /// Call it before the read, so that a retraction can't miss one that is in progress.
    pub fn note_read(&self, file: NodeId) {
        self.read.lock().insert(file);
    }

    /// Reads the rest of an arriving dump, and acts on whatever damage turns up in it.
    pub fn read_stream(&self, dump: &Dump, kernel: &Notifier) {
        let Some(arrival) = dump.arrival() else { return };
        let logged = Cell::new(arrival.stream_damage().len());
        let log_damage = || {
            let damage = arrival.stream_damage();
            damage.iter().skip(logged.replace(damage.len())).for_each(|it| log::error!("{it}"));
        };
        let read = || {
            arrival.read_to_end(&|| {
                log_damage();
                self.retract(arrival, kernel);
            });
        };
        let (mut pause, mut last_error) = (FIRST_PAUSE, None);
        while let Err(error) = outage::catch(read) {
            log_damage();
            if last_error.as_ref() != Some(&error) {
                log::error!("the rest of the stream can't be read: {error}");
            }
            thread::sleep(pause);
            (pause, last_error) = ((pause * 2).min(MAX_PAUSE), Some(error));
        }
        log_damage();
        log::info!("the dump of {} has arrived", date::iso(dump.label.date));
    }

    /// Empties the kernel's cache of all that was served, so that each file's next read comes to us
    /// and fails if it must. Logs the files that were served from bytes of `dump` now in doubt.
    fn retract(&self, dump: &dyn Arrival, kernel: &Notifier) {
        let mut files: Vec<NodeId> = self.read.lock().iter().copied().collect();
        files.sort_unstable();
        for file in files {
            // This fails only if the kernel has nothing of the file.
            let _ = kernel.inval_inode(INodeNo(file.0), 0, 0);
            // Every view keeps the inode in a node's low bits.
            if let Some(damage) = dump.retraction(file.inode())
                && self.logged.lock().insert(file)
            {
                let path = self.path(file);
                log::error!("{}: was served, but may be wrong: {damage}", Escaped(&path));
            }
        }
    }

    fn path(&self, mut node: NodeId) -> Vec<u8> {
        let (names, mut upward) = (self.names.lock(), Vec::new());
        while let Some((directory, name)) = names.get(&node) {
            upward.extend([&**name, b"/"]);
            node = *directory;
        }
        upward.reverse();
        upward.concat()
    }
}
