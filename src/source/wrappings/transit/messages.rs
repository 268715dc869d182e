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
//! A compressed stream shows no headers. If messages precede it, or it does not decode, all of
//! them are cut, and the stream's checksum, or the headers inside it, then prove the result.

use std::ops::Range;
use std::sync::Arc;

use super::Ends;
use crate::error::Result;
use crate::format::Signature;
use crate::medium::{Cuts, Excised, Latency, Medium, Window, bytes_at, windows};
use crate::source::headers::SignatureAt;
use crate::source::layer::{Layer, Stage};
use crate::source::peel::Peeler;
use crate::source::shape::{self, HEADER_LEN};
use crate::source::wrappings::{Detected, Peeled, Wrapping};

const NAME: &str = "dump's own messages";
const PREFIX: &[u8] = b"  DUMP: ";
const MAX_LINE_LEN: usize = 1024;
/// How much text may come before the dump.
const MAX_PREAMBLE_LEN: usize = 64 << 10;
const MAX_LINES: usize = 1 << 18;
/// How many choices of lines are tried between two headers.
const MAX_TRIALS: usize = 10_000;
/// A stream this short is searched whenever its ends are out of step.
const ALWAYS_SEARCHED: u64 = 32 << 20;
/// dump writes whole records, and a pipe passes whole pages, so a message lands on a multiple of this.
const ALIGNMENT: u64 = 512;

type Line = Range<u64>;

/// Messages between the records of a plain dump.
#[derive(Debug)]
struct AmongRecords(Ends);

/// Messages in front of a dump or a compressed stream, and perhaps further on too.
#[derive(Debug)]
struct InFront {
    len: u64,
}

pub fn detect_in_front(medium: &dyn Medium) -> Detected {
    if bytes_at(medium, 0, PREFIX.len()) != PREFIX {
        return None;
    }
    let head = bytes_at(medium, 0, MAX_PREAMBLE_LEN);
    let mut len = 0;
    while let Some(line) = line_len(&head[len..]) {
        len += line;
    }
    if len == 0 || !shape::has_signature(&bytes_at(medium, len as u64, HEADER_LEN)) {
        return None;
    }
    Some(Box::new(InFront { len: len as u64 }))
}

pub fn detect_among_records(medium: &dyn Medium) -> Detected {
    let ends = Ends::out_of_step(medium)?;
    // Volumes or dumps that follow one another are out of step too, but by whole records.
    let is_off_grid =
        ends.last.is_some_and(|last| !last.at.abs_diff(ends.first.at).is_multiple_of(ALIGNMENT));
    if is_off_grid || medium.len() <= ALWAYS_SEARCHED {
        log::debug!(
            "its first and last headers are out of step, as dump's messages would make them"
        );
        Some(Box::new(AmongRecords(ends)))
    } else {
        None
    }
}

impl Wrapping for InFront {
    fn peel(&self, layer: &Layer, _: &mut Peeler) -> Result<Peeled> {
        let inner = layer.unwrapped(NAME, layer.bytes_from(self.len));
        let first = Signature::of(&bytes_at(&*inner.medium, 0, HEADER_LEN));
        if first.is_some_and(|header| header.compressed_block_len.is_none()) {
            return Ok(inner.into());
        }
        Ok(layer.unwrapped(NAME, without(layer, all_lines(layer))).into())
    }
}

/// For a wrapping that seems damaged: `layer` without its messages, if it is then sound.
pub fn as_cause_of_damage(layer: &Layer, peeler: &Peeler) -> Option<Layer> {
    // A second pass over a distant file costs too much for so rare a case.
    if layer.medium.latency() != Latency::None || !layer.medium.known_flaws().is_empty() {
        return None;
    }
    let lines = all_lines(layer);
    if lines.is_empty() {
        return None;
    }
    let cleaned = layer.unwrapped(NAME, without(layer, lines));
    let trial = peeler.trial(cleaned.clone());
    let is_sound = trial.warnings.is_empty() && !trial.dumps.is_empty();
    log::debug!("{}: whether it is sound without dump's messages: {is_sound}", layer.name);
    is_sound.then_some(cleaned)
}

fn all_lines(layer: &Layer) -> Vec<Line> {
    cached(layer, || {
        let progress = layer.progress("Indexing");
        let all = windows(&*layer.medium, 0, MAX_LINE_LEN).inspect(|it| progress.reach(it.end));
        all.flat_map(|window| lines_in(&window)).take(MAX_LINES).collect()
    })
}

impl Wrapping for AmongRecords {
    fn peel(&self, layer: &Layer, _: &mut Peeler) -> Result<Peeled> {
        let lines = cached(layer, || proven_lines(layer, self.0));
        log::debug!(
            "{}: the headers prove {} lines to be dump's messages",
            layer.name,
            lines.len()
        );
        let mut inner = layer.clone();
        if !lines.is_empty() {
            inner = layer.unwrapped(NAME, without(layer, lines));
            inner.wrappings.dedup_by(|one, other| one == NAME && other == NAME);
        }
        Ok(Layer { stage: Stage::Bare, ..inner }.into())
    }
}

fn cached(layer: &Layer, find: impl FnOnce() -> Vec<Line>) -> Vec<Line> {
    layer.slot.cached("messages", find, |_| layer.medium.len() > ALWAYS_SEARCHED)
}

fn without(layer: &Layer, lines: Vec<Line>) -> Arc<Excised> {
    Arc::new(Excised { inner: layer.medium.clone(), cuts: Cuts::of(lines) })
}

/// The length of the message that `bytes` begin with.
fn line_len(bytes: &[u8]) -> Option<usize> {
    let text = bytes.strip_prefix(PREFIX)?;
    let end = text
        .iter()
        .take(MAX_LINE_LEN - PREFIX.len())
        .position(|&byte| byte < b' ' && !b"\t\r".contains(&byte))?;
    (text[end] == b'\n').then_some(PREFIX.len() + end + 1)
}

/// The lines that begin in `window`. A message in the middle of a log's line is one of its own.
fn lines_in(window: &Window) -> Vec<Line> {
    let starts: Vec<_> = memchr::memmem::find_iter(&window.bytes, PREFIX).collect();
    let line = |(index, &at): (usize, &usize)| {
        let next = starts.get(index + 1).copied().unwrap_or(window.bytes.len());
        let start = window.offset + at as u64;
        Some(start..start + line_len(&window.bytes[at..next])? as u64)
    };
    starts.iter().enumerate().filter_map(line).filter(|line| line.start < window.end).collect()
}

fn proven_lines(layer: &Layer, ends: Ends) -> Vec<Line> {
    let progress = layer.progress("Indexing");
    let (mut proven, mut pending, mut earlier) = (Vec::new(), Vec::<Line>::new(), ends.first);
    for window in windows(&*layer.medium, earlier.at + 1, HEADER_LEN.max(MAX_LINE_LEN)) {
        progress.reach(window.end);
        pending.extend(lines_in(&window));
        for later in
            SignatureAt::all_in(window.offset, &window.bytes).take_while(|it| it.at < window.end)
        {
            // Another dump's header before the end of this one is in a dumped file.
            if !earlier.is_of_same_dump(later) && !earlier.header.ends_dump {
                continue;
            }
            let between: Vec<_> =
                pending.drain(..pending.partition_point(|it| it.start < later.at)).collect();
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
