//! How a quick scan gets to the end of a volume without reading its middle.
//!
//! The walker skips to a header near the end of the stream, if that one is in step with its last.
//! What it skipped is then presumed sound, and is checked only when it is read. If the stream ends
//! with another volume or dump, no header there is in step, and the walker looks further back.

use super::NeedsFullScan;
use super::identity::HeaderAt;
use super::search::{CLASSIC_RUN, probe};
use super::walker::VolumeWalker;
use crate::archive::bsd::units::StreamOffset;

/// In records. Below this distance, skipping saves nothing.
const MIN_SKIP: u64 = 16;

impl VolumeWalker<'_> {
    /// Looks back from the end of the stream, by ever longer strides, for a header in step.
    pub(super) fn skip_ahead(&mut self) {
        let (len, from) = (self.record_len(), self.last.next_offset());
        if self.skip_limit <= from {
            self.skip_limit = StreamOffset(self.medium.len());
        }
        let mut stride = MIN_SKIP;
        loop {
            let room = self.skip_limit.saturating_since(from) / len;
            if room < 2 * MIN_SKIP {
                return;
            }
            stride = stride.min(room / 2);
            let start = from + (room - stride) * len;
            if let Some(found) = self.header_in_step(start, stride.min(CLASSIC_RUN)) {
                return self.accept(found);
            }
            (self.skip_limit, stride) = (start, stride * 8);
        }
    }

    pub(super) fn skip_to_end_at_hand(&mut self) -> Result<(), NeedsFullScan> {
        let (len, from) = (self.record_len(), self.last.next_offset());
        let Some(end) = self.end_at_hand.take().filter(|&end| end > from) else { return Ok(()) };
        let start = from + (end - from).next_multiple_of(len);
        let count = self.medium.len().saturating_sub(start.0) / len;
        let found = self.header_in_step(start, count);
        self.accept(found.ok_or(NeedsFullScan("no header at its end is in step"))?);
        Ok(())
    }

    /// The first header among `count` records that is in step with the last one.
    fn header_in_step(&self, start: StreamOffset, count: u64) -> Option<HeaderAt> {
        let len = self.record_len();
        let read = |record, buffer: &mut [u8]| {
            let _ = self.medium.peek_at((start + record * len).0, buffer);
        };
        probe(len, count, read, |record, bytes| {
            let found = self.parse_header(start + record * len, bytes)?;
            let is_this_volume = found.header.volume() == self.scan.volume;
            (is_this_volume && found.is_in_step_with(&self.last)).then_some(found)
        })
    }
}
