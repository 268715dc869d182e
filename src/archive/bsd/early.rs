//! A dump(8) stream that is read as it arrives, for `--early`.
//!
//! `scan/follower.rs` has the design.

use std::sync::Arc;

use super::dump::BsdDump;
use super::map_check::is_unselected_file;
use super::reader::narrow;
use super::scan::{Follower, NeedsFullScan};
use crate::archive::Arrival;
use crate::damage::{Damage, WrappingDamage};
use crate::format::{Key, Part, Phase};
use crate::medium::Severity;

/// How far past the TS_END a command reads to reach a checksum. Padding is far shorter, so beyond
/// this another dump must follow.
const MAX_PADDING: u64 = 4 << 20;

impl BsdDump {
    pub(super) fn follower(&self) -> Option<&Follower> {
        self.followed.as_ref()?.follower.as_deref()
    }
}

impl Arrival for BsdDump {
    fn is_arriving(&self) -> bool {
        self.followed.as_ref().is_some_and(|stream| !stream.is_fully_scanned())
    }

    fn keep_only(&self, inodes: &[u64]) {
        if let Some(follower) = self.follower() {
            follower.wanted_data.keep_only(inodes);
        }
    }

    fn release(&self, inode: u64, offset: u64) {
        if let Some(follower) = self.follower() {
            follower.wanted_data.release(inode, offset);
        }
    }

    /// A run may go on in the next volume, which only a full scan can join, so this is for a dump
    /// of one volume.
    fn defer_checks(&self, inode: u64) {
        if let (Some(follower), Some(inode)) = (self.follower(), narrow(inode))
            && self.indexes().set.members().count() == 1
        {
            follower.defer_checks(inode);
        }
    }

    fn make_deferred_checks(&self) -> Option<Damage> {
        self.follower()?.make_deferred_checks().err().map(|_| WrappingDamage::UncheckedRun.into())
    }

    fn is_not_coming(&self, inode: u64) -> bool {
        let Some(inode) = narrow(inode) else { return false };
        self.is_arriving()
            && self.attempt(|indexes| indexes.is_dumped(inode)) == Ok(Some(false))
            && !self.holds_directory(inode)
    }

    fn has_seen_attributes(&self) -> bool {
        self.follower().is_some_and(|follower| follower.any_key(|key| key.part == Part::Attributes))
    }

    fn finish_reading(&self) {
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

    fn read_to_end(&self, on_failure: &dyn Fn()) {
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

    fn unverified_stream(&self) -> Option<&str> {
        let (followed, follower) = (self.followed.as_ref()?, self.follower()?);
        let served = follower.served_until(self.dialect.record_len());
        if follower.medium().is_verified(served.0) { None } else { Some(&followed.stream.name) }
    }

    fn has_doubtful_stream(&self) -> bool {
        let flaws = self
            .follower()
            .map(|follower| follower.medium().flaws_in(0..u64::MAX))
            .unwrap_or_default();
        flaws.iter().any(|flaw| flaw.severity != Severity::Lost)
    }

    fn has_flawed_stream(&self) -> bool {
        self.follower().is_some_and(|follower| follower.medium().has_flaws())
    }

    fn retraction(&self, inode: u64) -> Option<Damage> {
        let (followed, follower) = (self.followed.as_ref()?, self.follower()?);
        // What the follower did not reach was served after a full scan, when all flaws were known.
        let key = Key::first(Phase::Files, narrow(inode)?);
        let extent = follower.extent_of(key, self.dialect.record_len())?;
        let scan = followed.best_scan();
        follower.medium().flaws_in(extent.clone()).into_iter().find_map(|flaw| {
            let mut doubtful = flaw.range.start.max(extent.start)..flaw.range.end.min(extent.end);
            if flaw.severity == Severity::Unlocated
                && let Some(cleared) =
                    scan.cleared.iter().find(|range| range.contains(&doubtful.start))
            {
                doubtful.start = cleared.end;
            }
            if doubtful.is_empty() {
                return None;
            }
            Some(flaw.cause.at_offset(&followed.stream.name, flaw.range.start))
        })
    }

    fn stream_damage(&self) -> Vec<Damage> {
        let mut members = self.members();
        members.dedup_by(|a, b| Arc::ptr_eq(&a.source, &b.source));
        let mut damage = Vec::new();
        for volume in &members {
            let warnings =
                volume.source.stream.arriving.iter().flat_map(|stream| stream.warnings());
            damage.extend(warnings.map(|warning| warning.in_source(volume.name())));
        }
        damage
    }
}
