//! An xfsdump that is read as it arrives, for `--early`.
//!
//! Nothing is different but that no lookup jumps. A walk waits for the stream, and tells it of each
//! data extent in passing, so that unwanted ones can be dropped. A group of extents fits in the
//! stream's window, so each is checked by the header after it before any of it is served.

use super::key::Key;
use super::media_file::MediaFile;
use super::reader::XfsDump;
use crate::archive::Arrival;
use crate::archive::retention::WantedData;
use crate::damage::Damage;
use crate::format::xfs::{FILE_HEADER_LEN, State};
use crate::medium::{Arriving, Severity};

/// How far past the closing header a command reads to reach a checksum.
const MAX_PADDING: u64 = 4 << 20;

impl XfsDump {
    fn followed(&self) -> impl Iterator<Item = (&MediaFile, &Arriving)> {
        let followed = self.files().filter(|file| file.wanted_data.is_some());
        followed.filter_map(|file| Some((file, file.stream.arriving.as_deref()?)))
    }

    fn wanted_data(&self) -> impl Iterator<Item = &WantedData> {
        self.files().filter_map(|file| file.wanted_data.as_deref())
    }
}

impl MediaFile {
    fn walk_to_end(&self) {
        self.around(Key::file(u64::MAX, 0).for_attributes());
    }
}

impl Arrival for XfsDump {
    fn is_arriving(&self) -> bool {
        self.followed().any(|(file, _)| !file.is_scanned())
    }

    fn keep_only(&self, inodes: &[u64]) {
        self.wanted_data().for_each(|wanted| wanted.keep_only(inodes));
    }

    fn release(&self, inode: u64, offset: u64) {
        self.wanted_data().for_each(|wanted| wanted.release(inode, offset));
    }

    fn defer_checks(&self, _: u64) {}

    fn make_deferred_checks(&self) -> Option<Damage> {
        None
    }

    fn is_not_coming(&self, inode: u64) -> bool {
        self.is_arriving() && matches!(self.state(inode), Some(State::Free | State::Unchanged))
    }

    fn has_seen_attributes(&self) -> bool {
        self.sessions.iter().any(|session| session.header().has_attributes)
    }

    fn finish_reading(&self) {
        for (file, stream) in self.followed() {
            let last = file.frontier().key;
            if last >= Key::FIRST_FILE
                && (last == Key::CLOSING || !file.walker.skips_inode(last, Key::CLOSING))
            {
                file.walk_to_end();
                let end = file.frontier().at + FILE_HEADER_LEN as u64;
                stream.verify(end, end + MAX_PADDING);
            }
            if stream.has_flaws() {
                file.scan();
            }
        }
    }

    fn read_to_end(&self, on_failure: &dyn Fn()) {
        for (file, stream) in self.followed() {
            file.walk_to_end();
            let mut failures = 0;
            while let Some(count) = stream.wait_for_failures(failures) {
                failures = count;
                on_failure();
            }
            file.scan();
        }
    }

    fn unverified_stream(&self) -> Option<&str> {
        let (file, _) =
            self.followed().find(|(file, stream)| !stream.is_verified(file.frontier().at))?;
        Some(&file.stream.name)
    }

    fn has_doubtful_stream(&self) -> bool {
        let mut flaws = self.followed().flat_map(|(_, stream)| stream.flaws_in(0..u64::MAX));
        flaws.any(|flaw| flaw.severity != Severity::Lost)
    }

    fn has_flawed_stream(&self) -> bool {
        self.followed().any(|(_, stream)| stream.has_flaws())
    }

    fn retraction(&self, inode: u64) -> Option<Damage> {
        let key = Key::file(inode, 0);
        self.followed().filter(|(file, _)| file.frontier().key > key).find_map(|(file, stream)| {
            let first = file.around(key);
            let first = [Some(first.before), first.after]
                .into_iter()
                .flatten()
                .find(|place| place.key.is_same_inode(key))?;
            let frontier = file.frontier();
            let next = if frontier.key.is_same_inode(key) {
                None
            } else {
                file.around(key.for_attributes()).after
            };
            let range = first.at..next.unwrap_or(frontier).at;
            let flaw = stream.flaws_in(range.clone()).into_iter().find(|flaw| {
                file.walker.bytes.past_cleared(flaw, flaw.range.start.max(range.start))
                    < flaw.range.end.min(range.end)
            })?;
            Some(flaw.cause.at_offset(&file.stream.name, flaw.range.start))
        })
    }

    fn stream_damage(&self) -> Vec<Damage> {
        let mut damage = Vec::new();
        for stream in self.files().map(|file| &file.stream) {
            let warnings = stream.arriving.iter().flat_map(|arriving| arriving.warnings());
            damage.extend(warnings.map(|warning| warning.in_source(&stream.name)));
        }
        damage.dedup();
        damage
    }
}
