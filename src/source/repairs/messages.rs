//! dump's own messages, mixed into its output by `2>&1` or by a terminal.
//!
//! Each is a line that begins `  DUMP: `. A dumped log file has such lines too, so they are cut
//! only where two headers are too far apart, and just one choice of lines makes up the difference.
//! With a surplus of 51 bytes and this between the headers, the second line goes:
//!
//! ```text
//! at 0      "  DUMP: Date of this level 0 dump: ...\n"               60 bytes: too long
//! at 10240  "  DUMP: 12.34% done at 4567 kB/s, finished in 0:35\n"   51 bytes
//! ```
//!
//! A compressed stream shows no headers. If it does not decode, all the lines are cut, and the
//! stream's checksum, or the headers inside it, must then prove the result.

use bstr::ByteSlice;

use super::ends::Ends;
use crate::medium::{bytes_at, windows};
use crate::source::headers::{HEADER_LEN, SignatureAt};
use crate::source::layer::Layer;
use crate::source::shape::{MAX_MESSAGE_LEN, MESSAGE_PREFIX};
use crate::source::trial::Trials;
use crate::source::wrappings::messages::{
    Line, MAX_LINES, MAX_QUICK_LEN, all_lines, cached, lines_in, without,
};

/// How many choices of lines are tried between two headers.
const MAX_TRIALS: usize = 10_000;
/// dump writes whole records, and a pipe passes whole pages, so a message lands on a multiple of this.
const ALIGNMENT: u64 = 512;

pub fn among_records(layer: &Layer, _: &dyn Trials) -> Option<Layer> {
    let ends = Ends::out_of_step(&*layer.medium)?;
    // Volumes or dumps that follow one another are out of step too, but by whole records.
    let is_off_grid =
        ends.last.is_some_and(|last| !last.at.abs_diff(ends.first.at).is_multiple_of(ALIGNMENT));
    if !is_off_grid && layer.medium.len() > MAX_QUICK_LEN {
        return None;
    }
    let lines = cached(layer, || proven_lines(layer, ends));
    log::debug!("its headers, {ends:?}, prove {} lines to be dump's messages", lines.len());
    Some(if lines.is_empty() { layer.clone() } else { without(layer, lines) }.into_bare())
}

pub fn in_wrapping(layer: &Layer, trials: &dyn Trials) -> Option<Layer> {
    // The damage is explained already, and would fail the proof.
    if !layer.medium.known_flaws().is_empty() {
        return None;
    }
    let lines = all_lines(layer);
    if lines.is_empty() {
        return None;
    }
    let cleaned = without(layer, lines);
    trials.peel(cleaned.clone()).is_sound().then_some(cleaned)
}

/// A message in a stream's last block can make its decoder run off the end.
pub fn near_end_of_wrapping(layer: &Layer, trials: &dyn Trials) -> Option<Layer> {
    const TAIL_LEN: usize = 1 << 20;
    let tail =
        bytes_at(&*layer.medium, layer.medium.len().saturating_sub(TAIL_LEN as u64), TAIL_LEN);
    tail.find(MESSAGE_PREFIX)?;
    in_wrapping(layer, trials)
}

fn proven_lines(layer: &Layer, ends: Ends) -> Vec<Line> {
    let progress = layer.progress("Indexing");
    let (mut proven, mut pending, mut earlier) = (Vec::new(), Vec::<Line>::new(), ends.first);
    for window in windows(&*layer.medium, earlier.at + 1, HEADER_LEN.max(MAX_MESSAGE_LEN)) {
        progress.reach(window.end);
        pending.extend(lines_in(&window));
        for later in SignatureAt::all_in(window.offset, &window.bytes)
            .take_while(|header| header.at < window.end)
        {
            // Another dump's header before the end of this one is in a dumped file.
            if !earlier.is_of_same_dump(later) && !earlier.header.ends_dump {
                continue;
            }
            let between: Vec<_> =
                pending.drain(..pending.partition_point(|line| line.start < later.at)).collect();
            match ends.surplus(earlier, later) {
                _ if earlier.header.ends_dump => {
                    proven.extend(row_from(earlier.at + ends.record_len, &between))
                }
                Some(surplus @ 1..) => {
                    proven.extend(only_choice(&between, earlier.at, surplus).unwrap_or_default())
                }
                _ => {}
            }
            earlier = later;
        }
        if proven.len() + pending.len() > MAX_LINES {
            pending.clear();
            proven.truncate(MAX_LINES);
        }
    }
    if earlier.header.ends_dump {
        proven.extend(row_from(earlier.at + ends.record_len, &pending));
    }
    proven
}

/// The lines that follow one another from `start`. After a TS_END they can be no file's.
fn row_from(mut start: u64, lines: &[Line]) -> Vec<Line> {
    let follows = |line: &&Line| std::mem::replace(&mut start, line.end) == line.start;
    lines.iter().take_while(follows).cloned().collect()
}

/// The lines that make up `surplus`, if just one choice of them does.
fn only_choice(lines: &[Line], origin: u64, surplus: u64) -> Option<Vec<Line>> {
    // A terminal may put a message anywhere. That is proven only if no other line is in sight.
    if lines.iter().map(|line| line.end - line.start).sum::<u64>() == surplus {
        return Some(lines.to_vec());
    }
    // Each entry is a choice so far: its lines' places in `lines`, and their length together.
    let mut unfinished = vec![(Vec::<usize>::new(), 0)];
    let (mut found, mut trials) = (None, 0);
    while let Some((chosen, removed)) = unfinished.pop() {
        let from = chosen.last().map_or(0, |last| last + 1);
        for (index, line) in lines.iter().enumerate().skip(from) {
            let total = removed + (line.end - line.start);
            if total > surplus || !(line.start - origin - removed).is_multiple_of(ALIGNMENT) {
                continue;
            }
            trials += 1;
            if trials > MAX_TRIALS || total == surplus && found.is_some() {
                return None;
            }
            let longer = [&chosen[..], &[index]].concat();
            if total == surplus {
                found = Some(longer);
            } else {
                unfinished.push((longer, total));
            }
        }
    }
    // The first lines of a dumped log are aligned too, and other damage may happen to be as long.
    let found = found?;
    let begins_log = |&index: &usize| {
        !found.contains(&(index + 1))
            && lines.get(index + 1).is_some_and(|next| next.start == lines[index].end)
    };
    if found.iter().any(begins_log) {
        return None;
    }
    Some(found.into_iter().map(|index| lines[index].clone()).collect())
}
