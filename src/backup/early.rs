//! `--early` above single dumps: a state whose streams are still arriving.
//!
//! Its names come from outlines, which need only the directories. A command then reads it in one
//! [`Pass`](crate::tree::Pass), and a mount reads the rest of each stream in the background.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Duration;

use super::chain::Chain;
use super::node::inode_of;
use super::outline::ByMaps;
use super::{Backup, StateTree};
use crate::archive::Dump;
use crate::damage::Damage;
use crate::tree::{NodeId, ReadOnce, RestOfStream};
use crate::{date, outage};

/// After an outage a mount tries its stream again unasked, since the checksum is still to come.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(300);

impl Backup {
    /// The dumps that were opened before their streams had been read.
    pub fn early_dumps(&self) -> impl Iterator<Item = &Arc<Dump>> {
        self.states.iter().map(|state| &state.dump).filter(|dump| dump.is_early())
    }

    /// For a command that makes at most one pass over the trees shown.
    pub fn read_once(&self) {
        for file_system in self.file_systems() {
            file_system.shown.files.names().has_one_pass.store(true, Ordering::Relaxed);
        }
    }

    /// For a command that reads no file's contents: no stream need keep any.
    pub fn drop_contents(&self) {
        self.early_dumps().filter_map(|dump| dump.arrival()).for_each(|dump| dump.keep_only(&[]));
    }

    /// For a mount: the work of reading each arriving stream to its end.
    pub fn rest_of_streams(&self) -> Vec<RestOfStream> {
        let rest_of = |dump: Arc<Dump>| -> RestOfStream {
            Arc::new(move |on_doubt| read_to_end(&dump, on_doubt))
        };
        self.early_dumps().cloned().map(rest_of).collect()
    }
}

/// Logs whatever damage turns up.
fn read_to_end(dump: &Dump, on_doubt: &dyn Fn()) {
    let Some(arrival) = dump.arrival() else { return };
    let logged = Cell::new(arrival.stream_damage().len());
    let log_damage = || {
        let damage = arrival.stream_damage();
        damage.iter().skip(logged.replace(damage.len())).for_each(|new| log::error!("{new}"));
    };
    let on_failure = || {
        log_damage();
        on_doubt();
    };
    let (mut pause, mut last_error) = (FIRST_PAUSE, None);
    while let Err(error) = outage::catch(|| arrival.read_to_end(&on_failure)) {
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

impl Chain {
    /// Whether the maps promise this file, in a stream that would have to be waited for to be sure.
    pub(super) fn is_expected_file(&self, inode: u64) -> bool {
        self.dumps().any(|dump| dump.is_arriving()) && self.by_maps(inode) == ByMaps::File
    }

    /// Whether the inode is an older dump's directory, which the arriving dump at `depth` has not
    /// changed. Its directories have all arrived, so there is no need to wait for its files.
    pub(super) fn is_unchanged_directory(&self, depth: usize, inode: u64) -> bool {
        let mut older = self.links[depth + 1..].iter();
        self.links[depth].dump.is_arriving()
            && older.any(|link| link.dump.holds_directory(inode))
            && self.links[depth].dump.arrival().is_some_and(|dump| dump.is_not_coming(inode))
    }

    pub(super) fn retraction(&self, inode: u64) -> Option<Damage> {
        if !self.arrivals().any(|dump| dump.has_flawed_stream()) {
            return None;
        }
        self.resolve(inode).found()?.holder.arrival()?.retraction(inode)
    }
}

impl ReadOnce for StateTree {
    fn keep_only(&self, files: &[NodeId]) {
        let inodes = Vec::from_iter(files.iter().copied().map(inode_of));
        self.chain().arrivals().for_each(|dump| dump.keep_only(&inodes));
    }

    fn release(&self, file: NodeId, offset: u64) {
        self.chain().arrivals().for_each(|dump| dump.release(inode_of(file), offset));
    }

    fn check_after(&self, file: NodeId, read: &mut dyn FnMut()) -> Option<Damage> {
        self.chain().arrivals().for_each(|dump| dump.defer_checks(inode_of(file)));
        read();
        self.chain().arrivals().filter_map(|dump| dump.make_deferred_checks()).last()
    }

    /// Linux inodes don't say whether they have any, so the earlier files are the only guide.
    fn expects_attributes(&self, file: NodeId) -> bool {
        self.chain().resolve(inode_of(file)).found().is_some_and(|found| {
            let inode = &found.stored.inode;
            inode.attribute_area > 0
                || inode.has_shadow
                || inode.attribute_directory.is_some()
                || found.dump.arrival().is_some_and(|dump| dump.has_seen_attributes())
        })
    }

    fn finish(&self) {
        self.chain().arrivals().for_each(|dump| dump.finish_reading());
    }
}
