//! What a [`Dump`] can be told and asked while its stream is arriving, for `--early`.
//!
//! `scan/follower.rs` has the design. For any other dump, these calls do nothing.

use std::sync::Arc;

use super::Dump;
use super::map_check::is_unselected_file;
use super::scan::{Follower, NeedsFullScan};
use crate::damage::{Damage, WrappingDamage};
use crate::format::{Key, Part, Phase};
use crate::medium::Severity;

/// How far past the TS_END a command reads to reach a checksum. Padding is far shorter, so beyond
/// this another dump must follow.
const MAX_PADDING: u64 = 4 << 20;

impl Dump {
    pub(super) fn follower(&self) -> Option<&Follower> {
        self.followed.as_ref()?.follower.as_deref()
    }

    /// Whether it was opened before its stream had been read.
    pub fn is_early(&self) -> bool {
        self.followed.is_some()
    }

    /// Whether finding an inode may still mean waiting for the stream.
    pub fn is_arriving(&self) -> bool {
        self.followed.as_ref().is_some_and(|stream| !stream.is_fully_scanned())
    }

    /// Lets the contents of all other files be dropped as they pass.
    pub fn keep_only(&self, inodes: impl Iterator<Item = u32>) {
        if let Some(follower) = self.follower() {
            follower.wanted_data.keep_only(inodes);
        }
    }

    /// The file's bytes before `offset` will not be read again.
    pub fn release(&self, inode: u32, offset: u64) {
        if let Some(follower) = self.follower() {
            follower.wanted_data.release(inode, offset);
        }
    }

    /// Lets the file's long runs be read before they are checked. A run may go on in the next
    /// volume, which only a full scan can join, so this is for a dump of one volume.
    pub fn begin_draft(&self, inode: u32) {
        if let Some(follower) = self.follower()
            && self.indexes().set.members().count() == 1
        {
            follower.begin_draft(inode);
        }
    }

    /// Why what was read since [`Dump::begin_draft`] can't be used.
    pub fn end_draft(&self) -> Option<Damage> {
        self.follower()?.end_draft().err().map(|_| WrappingDamage::UncheckedRun.into())
    }

    /// Whether it holds the inode as a directory. This reads none of the headers among the files.
    pub fn holds_directory(&self, inode: u32) -> bool {
        let key = Key::first(Phase::Directories, inode);
        let holds = self.attempt(|indexes| match &indexes.volumes {
            Some(index) => Ok(index.find(key)?.found.is_some_and(|it| it.key.same_inode(key))),
            None => Ok(false),
        });
        holds == Ok(true)
    }

    /// Whether it is still arriving, and TS_BITS says that the inode will not come.
    /// [`Dump::finish_reading`] checks the map against the headers that did come.
    pub fn will_not_bring(&self, inode: u32) -> bool {
        self.is_arriving()
            && self.attempt(|indexes| indexes.is_dumped(inode)) == Ok(Some(false))
            && !self.holds_directory(inode)
    }

    /// Whether any Linux attribute record has passed so far.
    pub fn has_brought_attribute_records(&self) -> bool {
        self.follower().is_some_and(|it| it.any_key(|key| key.part == Part::Attributes))
    }

    /// For a command that has read all that it wants. If the last file was among that, this goes on
    /// to the checksum after the TS_END.
    pub fn finish_reading(&self) {
        let Some(follower) = self.follower() else { return };
        // A failure here is a change of the archive, which a stream that is read once can't have.
        let _ = self.attempt(|indexes| {
            let Some(index) = &indexes.volumes else { return Ok(()) };
            if index.follower().is_none() {
                return Ok(());
            }
            let map = index.dumped()?;
            let mut to_come = map.iter_from(follower.highest_file_asked().saturating_add(1));
            if to_come.all(|inode| self.holds_directory(inode)) {
                follower.look_ahead()?;
                if let Some(end) = follower.end() {
                    follower.medium().verify(end.0, end.0 + MAX_PADDING);
                }
            }
            if follower.medium().has_flaws() {
                return Err(NeedsFullScan("its wrapping reports damage"));
            }
            if follower.any_key(|key| is_unselected_file(key, map)) {
                return Err(NeedsFullScan("TS_BITS lacks an inode that has arrived"));
            }
            Ok(())
        });
    }

    /// For a mount: reads the whole stream, and calls `on_failure` whenever a checksum or its decoder fails.
    pub fn read_to_end(&self, on_failure: impl Fn()) {
        let Some(follower) = self.follower() else { return };
        let is_whole = follower.reach_end().is_ok();
        let mut failures = 0;
        while let Some(count) = follower.medium().wait_for_failures(failures) {
            failures = count;
            on_failure();
        }
        if !is_whole || follower.medium().has_flaws() {
            self.scan();
        }
    }

    /// The stream's name, if data has been served from it whose checksum has not been seen.
    pub fn unverified_stream(&self) -> Option<&str> {
        let (followed, follower) = (self.followed.as_ref()?, self.follower()?);
        let served = follower.served_until(self.dialect.record_len());
        if follower.medium().is_verified(served.0) { None } else { Some(&followed.stream.name) }
    }

    /// Whether its stream has put bytes in doubt, which may have been served before that was known.
    pub fn has_doubtful_stream(&self) -> bool {
        let flaws = self.follower().map(|it| it.medium().flaws_in(0..u64::MAX)).unwrap_or_default();
        flaws.iter().any(|flaw| flaw.severity != Severity::Lost)
    }

    pub fn has_flawed_stream(&self) -> bool {
        self.follower().is_some_and(|follower| follower.medium().has_flaws())
    }

    /// Why data that was served of this file is now in doubt.
    pub fn retraction(&self, inode: u32) -> Option<Damage> {
        let (followed, follower) = (self.followed.as_ref()?, self.follower()?);
        // What the follower did not reach was served after a full scan, when all flaws were known.
        let key = Key::first(Phase::Files, inode);
        let extent = follower.extent_of(key, self.dialect.record_len())?;
        let scan = followed.best_scan();
        follower.medium().flaws_in(extent.clone()).into_iter().find_map(|flaw| {
            let mut doubtful = flaw.range.start.max(extent.start)..flaw.range.end.min(extent.end);
            if flaw.severity == Severity::Unlocated
                && let Some(cleared) = scan.cleared.iter().find(|it| it.contains(&doubtful.start))
            {
                doubtful.start = cleared.end;
            }
            if doubtful.is_empty() {
                return None;
            }
            Some(flaw.cause.at_offset(&followed.stream.name, flaw.range.start))
        })
    }

    /// What has been found wrong with its arriving streams so far.
    pub fn stream_damage(&self) -> Vec<Damage> {
        let mut members = self.members();
        members.dedup_by(|a, b| Arc::ptr_eq(&a.source, &b.source));
        let mut damage = Vec::new();
        for volume in &members {
            let warnings = volume.source.stream.arriving.iter().flat_map(|it| it.warnings());
            damage.extend(warnings.map(|warning| warning.in_source(volume.name())));
        }
        damage
    }
}
