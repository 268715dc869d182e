//! Kinds of damage to a dump of one volume, and a model of which leave a trace.

use std::collections::BTreeSet;
use std::ops::Range;

use fastrand::Rng;
use memchr::memmem;

use crate::support::writer::{Kind, Written};

const SECTOR: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    CutOff,
    StartLost,
    BlocksLost,
    BlocksRepeated,
    BytesLost,
    BytesInserted,
    BitFlipped,
    Filler,
    TwoFillers,
    ForeignSectors,
    OlderDumpOverPart,
    WrittenPartlyOverOlderDump,
    BlocksSwapped,
    BlocksMoved,
    BlocksCopied,
}

impl Fault {
    pub const ALL: [Self; 15] = [
        Self::CutOff,
        Self::StartLost,
        Self::BlocksLost,
        Self::BlocksRepeated,
        Self::BytesLost,
        Self::BytesInserted,
        Self::BitFlipped,
        Self::Filler,
        Self::TwoFillers,
        Self::ForeignSectors,
        Self::OlderDumpOverPart,
        Self::WrittenPartlyOverOlderDump,
        Self::BlocksSwapped,
        Self::BlocksMoved,
        Self::BlocksCopied,
    ];

    pub fn reorders(self) -> bool {
        matches!(self, Self::BlocksSwapped | Self::BlocksMoved | Self::BlocksCopied)
    }

    /// Damages `image`, and says where. `older` is an earlier dump of the same disk.
    pub fn apply(
        self,
        image: &mut Vec<u8>,
        layout: &Layout,
        older: &[u8],
        rng: &mut Rng,
    ) -> String {
        let (record, len) = (layout.record_size, image.len());
        let block = record * rng.usize(1..=10).min(len / record / 4).max(1);
        let blocks = |rng: &mut Rng| {
            let start = layout.place(rng).min(len - block) / record * record;
            start..start + block
        };
        let sectors = |rng: &mut Rng| {
            let start = layout.place(rng).min(len - SECTOR) / SECTOR * SECTOR;
            start..len.min(start + SECTOR * rng.usize(1..24))
        };
        let (first, second, sectors) = (blocks(rng), blocks(rng), sectors(rng));
        let at = layout.place(rng).clamp(len / 4, len - 1);
        let count = if rng.bool() { rng.usize(1..9) } else { rng.usize(1..20_000) }.min(len / 4);
        let noise = |rng: &mut Rng, len| {
            let mut bytes = vec![0; len];
            rng.fill(&mut bytes);
            bytes
        };
        match self {
            Self::CutOff => image.truncate(at),
            Self::StartLost => drop(image.drain(..count)),
            Self::BlocksLost => drop(image.drain(first.clone())),
            Self::BlocksRepeated => {
                image.splice(first.end..first.end, image[first.clone()].to_vec());
            }
            Self::BytesLost => drop(image.drain(at..len.min(at + count))),
            Self::BytesInserted => drop(image.splice(at..at, noise(rng, count))),
            Self::BitFlipped => image[layout.place(rng).min(len - 1)] ^= 1 << rng.u8(..8),
            Self::Filler | Self::TwoFillers => {
                let filler = if rng.bool() { 0 } else { 0xFF };
                image[sectors.clone()].fill(filler);
                if self == Self::TwoFillers {
                    let start = sectors.start.saturating_sub(SECTOR * rng.usize(2..12));
                    image[start..start + SECTOR].fill(filler);
                }
            }
            // Another file's data, or its end and the zeros that pad it.
            Self::ForeignSectors => {
                let len = sectors.len();
                let data_len = if rng.bool() { len } else { rng.usize(..len) };
                let mut foreign = noise(rng, data_len);
                foreign.resize(len, 0);
                image[sectors.clone()].copy_from_slice(&foreign);
            }
            Self::OlderDumpOverPart => {
                let part = first.start.min(older.len())..first.end.min(older.len());
                image[part.clone()].copy_from_slice(&older[part]);
            }
            Self::WrittenPartlyOverOlderDump => {
                image.truncate(at / SECTOR * SECTOR);
                image.extend(older.get(image.len()..).unwrap_or_default());
            }
            Self::BlocksSwapped if first.start.abs_diff(second.start) >= block => {
                let held = image[first.clone()].to_vec();
                image.copy_within(second.clone(), first.start);
                image[second.clone()].copy_from_slice(&held);
            }
            Self::BlocksSwapped => {}
            Self::BlocksMoved => {
                let moved: Vec<u8> = image.drain(first.clone()).collect();
                image.splice(second.start..second.start, moved);
            }
            Self::BlocksCopied => image.copy_within(first.clone(), second.start),
        }
        match self {
            Self::CutOff | Self::WrittenPartlyOverOlderDump => format!("{self:?} at {at}"),
            Self::StartLost | Self::BytesLost | Self::BytesInserted => {
                format!("{self:?}: {count} at {at}")
            }
            Self::BitFlipped => format!("{self:?}"),
            Self::Filler | Self::TwoFillers | Self::ForeignSectors => {
                format!("{self:?}: {sectors:?}")
            }
            _ => format!("{self:?}: {first:?} {second:?}"),
        }
    }
}

/// Where the headers of a sound dump are.
pub struct Layout {
    pub bytes: Vec<u8>,
    record_size: usize,
    /// Each one's offset and inode number, up to the first TS_END.
    headers: Vec<(usize, u64)>,
}

/// What a reader may be expected to make of a damaged image.
pub struct Outlook {
    /// The inodes that have a run which is not there, unchanged, with the header after it.
    pub touched: BTreeSet<u64>,
    /// Every changed run gives itself away.
    pub leaves_traces: bool,
}

impl Layout {
    pub fn of(written: &Written) -> Self {
        let end = written.records.iter().position(|it| it.header == Some(Kind::End)).unwrap();
        let headers = written.records[..=end].iter().filter(|record| record.header.is_some());
        Self {
            bytes: written.bytes().to_vec(),
            record_size: written.record_size,
            headers: headers.map(|it| (it.offset, it.inode.unwrap_or(0).into())).collect(),
        }
    }

    /// Mostly near a header, where there is most to get wrong.
    fn place(&self, rng: &mut Rng) -> usize {
        if rng.u32(..4) == 0 {
            return rng.usize(..self.headers.last().unwrap().0);
        }
        let header = self.headers[rng.usize(..self.headers.len())].0;
        (header + rng.usize(..3 * self.record_size)).saturating_sub(2 * self.record_size)
    }

    fn header(&self, offset: usize) -> &[u8] {
        &self.bytes[offset..offset + self.record_size.min(1024)]
    }

    pub fn outlook(&self, image: &[u8], older: &Layout) -> Outlook {
        let mut leaves_traces = true;
        // For each run, its inode, and where its header is found and whether the run is intact there.
        let mut runs: Vec<(u64, Vec<(usize, bool)>)> = Vec::new();
        let mut believed_runs: Vec<Range<usize>> = Vec::new();
        for pair in self.headers.windows(2) {
            let ((start, inode), (end, _)) = (pair[0], pair[1]);
            let (data, next) = (&self.bytes[start + self.record_size..end], self.header(end));
            let mut copies = Vec::new();
            for found in memmem::find_iter(image, self.header(start)) {
                let rest = image.get(found + self.record_size..).unwrap_or_default();
                let (run, due) = rest.split_at(data.len().min(rest.len()));
                copies.push((found, run == data && due.starts_with(next)));
                let believed = if run.len() < data.len() { 0 } else { believed(run, due, next) };
                believed_runs.push(found + 1..found + self.record_size + believed);
                if run[..believed] != data[..believed] {
                    leaves_traces &= inode != 0 && self.holds_stray(run, start..end, older);
                }
            }
            runs.push((inode, copies));
        }
        // A scan does not look for headers among the data of a run that is in step.
        let is_good = |&(found, is_intact): &(usize, bool)| {
            is_intact && !believed_runs.iter().any(|run| run.contains(&found))
        };
        let is_touched =
            |copies: &[(usize, bool)]| copies.is_empty() || !copies.iter().all(is_good);
        let touched = runs.iter().filter(|run| is_touched(&run.1)).map(|run| run.0).collect();
        Outlook { touched, leaves_traces }
    }

    /// Whether a record of `run` is a header of this dump, or the older one's header for that place.
    fn holds_stray(&self, run: &[u8], place: Range<usize>, older: &Layout) -> bool {
        let records = run.chunks(self.record_size).zip(place.step_by(self.record_size).skip(1));
        records.into_iter().any(|(record, offset)| {
            let is_older = older.headers.iter().any(|header| header.0 == offset)
                && record.starts_with(older.header(offset));
            // A TS_TAPE at the start of a file can pass for a dump that is stored in it.
            is_older || self.headers[1..].iter().any(|it| record.starts_with(self.header(it.0)))
        })
    }
}

/// How much of a run there is no reason to doubt, given what stands where `next` is due.
fn believed(run: &[u8], due: &[u8], next: &[u8]) -> usize {
    let flipped: u32 = due.iter().zip(next).take(8).map(|(a, b)| (a ^ b).count_ones()).sum();
    let is_filler = |sector: &[u8]| sector.iter().all(|&byte| byte == due[0]);
    if flipped <= 1 {
        return run.len();
    }
    if !due.get(..SECTOR).is_some_and(is_filler) {
        return 0;
    }
    let end = run.chunks(SECTOR).position(is_filler).map_or(run.len(), |at| at * SECTOR);
    run[..end].iter().rposition(|&byte| byte != due[0]).map_or(0, |last| last + 1)
}
