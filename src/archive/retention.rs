//! Which bytes of an arriving dump are worth keeping.
//!
//! Only the contents of regular files are ever dropped. Headers, maps, directories, symlinks and
//! attributes are always kept, so that everything else about the dump can still be read, and a
//! full scan can still be made.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use parking_lot::Mutex;

use crate::medium::Retention;

#[derive(Default)]
pub struct WantedData(Mutex<RetentionState>);

#[derive(Default)]
struct RetentionState {
    /// The files that will be read, and the offset in each from which it is still needed. `None`
    /// until a command has said: then all are needed.
    wanted: Option<HashMap<u64, u64>>,
    /// The runs of file contents that are still in the medium's window, in order.
    runs: VecDeque<Run>,
    /// The offset after the end of the dump.
    end: Option<u64>,
}

/// Contents of one file, with no hole among them.
struct Run {
    in_stream: Range<u64>,
    inode: u64,
    /// The offset in the file at which it ends, or more.
    file_end: u64,
}

impl WantedData {
    pub fn keep_only(&self, inodes: &[u64]) {
        self.0.lock().wanted = Some(inodes.iter().map(|&inode| (inode, 0)).collect());
    }

    pub fn is_selective(&self) -> bool {
        self.0.lock().wanted.is_some()
    }

    /// The file's bytes before `offset` will not be read again.
    pub fn release(&self, inode: u64, offset: u64) {
        if let Some(needed_from) =
            self.0.lock().wanted.as_mut().and_then(|wanted| wanted.get_mut(&inode))
        {
            *needed_from = offset.max(*needed_from);
        }
    }

    /// Takes note of a file's contents before they are read. They end at `file_end` in the file.
    pub fn note_data(&self, in_stream: Range<u64>, inode: u64, file_end: u64) {
        let runs = &mut self.0.lock().runs;
        if runs.back().is_none_or(|last| last.in_stream.end <= in_stream.start) {
            runs.push_back(Run { in_stream, inode, file_end });
        }
    }

    /// The header after the one at `offset` was not where it was due, so its run may hold anything.
    pub fn keep_from(&self, offset: u64) {
        self.0.lock().runs.retain(|run| run.in_stream.start < offset);
    }

    pub fn note_end(&self, offset: u64) {
        self.0.lock().end = Some(offset);
    }
}

impl RetentionState {
    /// The offset in the stream from which `run` is still needed.
    fn needed_from(&self, run: &Run) -> u64 {
        let Range { start, end } = run.in_stream;
        let Some(wanted) = &self.wanted else { return start };
        let Some(&released) = wanted.get(&run.inode) else { return end };
        end.saturating_sub(run.file_end.saturating_sub(released)).max(start)
    }
}

impl Retention for WantedData {
    fn parts_to_keep(&self, range: Range<u64>) -> Vec<Range<u64>> {
        let mut state = self.0.lock();
        let (mut parts, mut from) = (Vec::new(), range.start);
        for run in state.runs.iter().take_while(|run| run.in_stream.start < range.end) {
            let needed_from = state.needed_from(run);
            if needed_from > run.in_stream.start {
                parts.push(from..run.in_stream.start);
                from = from.max(needed_from);
            }
        }
        parts.push(from..state.end.map_or(range.end, |end| end.min(range.end)));
        parts.retain(|part| !part.is_empty());
        while state.runs.front().is_some_and(|run| run.in_stream.end <= range.end) {
            state.runs.pop_front();
        }
        parts
    }
}
