//! What dumpfs and `restore` each get out of a real dump that has been damaged.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::Bench;
use crate::Result;
use crate::census::{checksum, walk};
use crate::system::quoted;
use crate::workload::Size;

const SCORES: &[&str] = &[
    "damage",
    "program",
    "right",
    "right, without its name",
    "wrong in silence",
    "missing or reported",
];
const TRIALS: u64 = 10;
const RECORD: usize = 1024;
const BLOCK: usize = 10 * RECORD;

/// Damages a dump at the start of a tape block.
type Fault = fn(&mut Vec<u8>, usize);

const FAULTS: [(&str, Fault); 14] = [
    ("the end cut off", |dump, at| dump.truncate(at)),
    ("the first block missing", |dump, _| drop(dump.drain(..BLOCK))),
    ("a block dropped", |dump, at| drop(dump.drain(at..at + BLOCK))),
    ("a block repeated", |dump, at| {
        let block = dump[at..at + BLOCK].to_vec();
        dump.splice(at..at, block);
    }),
    ("a block zeroed", |dump, at| dump[at..at + BLOCK].fill(0)),
    ("7 bytes lost", |dump, at| drop(dump.drain(at + 100..at + 107))),
    ("7 bytes inserted", |dump, at| drop(dump.splice(at + 100..at + 100, *b"garbage"))),
    ("a bad header checksum", |dump, at| {
        if let Some(header) = dump[at..].chunks_mut(RECORD).find(|record| is_header(record)) {
            header[41] ^= 1;
        }
    }),
    ("a block of 0xFF", |dump, at| dump[at..at + BLOCK].fill(0xFF)),
    ("a block of foreign data", |dump, at| Rng::with_seed(1).fill(&mut dump[at..at + BLOCK])),
    ("a block of an older dump", |dump, at| dump[at..at + BLOCK].chunks_mut(RECORD).for_each(age)),
    ("two blocks swapped", |dump, at| {
        let (held, other) = (dump[at..at + BLOCK].to_vec(), far_block(dump, at));
        dump.copy_within(other..other + BLOCK, at);
        dump[other..other + BLOCK].copy_from_slice(&held);
    }),
    ("a block moved", |dump, at| {
        let other = far_block(dump, at);
        let block: Vec<u8> = dump.drain(at..at + BLOCK).collect();
        dump.splice(other..other, block);
    }),
    ("a block zeroed and another dropped", |dump, at| {
        let other = far_block(dump, at);
        dump[at..at + BLOCK].fill(0);
        dump.drain(other..other + BLOCK);
    }),
];

/// The start of a tape block about a third of the dump away, and neither the first nor the last.
fn far_block(dump: &[u8], at: usize) -> usize {
    let inner = dump.len() / BLOCK - 2;
    (1 + (at / BLOCK + inner / 3) % inner) * BLOCK
}

/// Makes a record what it might have been in a dump of the same disk a day before.
fn age(record: &mut [u8]) {
    const DAY: u32 = 86_400;
    let (c_date, c_checksum) = (4, 28);
    if !is_header(record) {
        return record.iter_mut().filter(|byte| **byte > 1).for_each(|byte| *byte ^= 1);
    }
    for (at, change) in [(c_date, DAY.wrapping_neg()), (c_checksum, DAY)] {
        let word = u32::from_le_bytes([record[at], record[at + 1], record[at + 2], record[at + 3]]);
        record[at..at + 4].copy_from_slice(&word.wrapping_add(change).to_le_bytes());
    }
}

fn is_header(record: &[u8]) -> bool {
    record[24..28] == 60012u32.to_le_bytes()
}

/// Each regular file's length and checksum.
type Files = BTreeMap<PathBuf, (u64, u32)>;

fn files(top: &Path) -> Result<Files> {
    let mut files = Files::new();
    walk(top, |path, metadata| {
        if metadata.is_file() {
            files.insert(path.strip_prefix(top)?.to_owned(), (metadata.len(), checksum(path)?));
        }
        Ok(())
    })?;
    Ok(files)
}

/// Adds each source file to its column of [`SCORES`]. A wrong file counts as reported if the
/// program's messages name it.
fn tally(source: &Files, extracted: &Files, messages: &str, score: &mut [u64; 4]) {
    let nameless = extracted.iter().filter(|(path, _)| !source.contains_key(*path));
    let nameless: BTreeSet<_> = nameless.map(|(_, contents)| contents).collect();
    for (path, contents) in source {
        let column = match extracted.get(path) {
            Some(found) if found == contents => 0,
            None if nameless.contains(contents) => 1,
            Some(_) if !messages.contains(&*path.to_string_lossy()) => 2,
            _ => 3,
        };
        score[column] += 1;
    }
}

pub fn score(bench: &mut Bench) -> Result {
    let small = bench.workload(Size::Small)?;
    let source = small
        .mount_source("ro", &bench.mount_point)
        .and_then(|_mount| files(&bench.mount_point))?;
    let whole = fs::read(small.level(0))?;
    let archive = bench.scratch.join("damaged");
    let programs = [
        ("dumpfs", format!("{} extract --no-cache {} -C .", bench.dumpfs, quoted(&archive))),
        // With no terminal to ask, restore gives up where it would wait for another volume.
        ("`restore`", format!("setsid -w timeout 20 restore -r -y -f {}", quoted(&archive))),
    ];
    for (name, fault) in FAULTS {
        let mut scores = [[0; 4]; 2];
        for seed in 0..TRIALS {
            let mut dump = whole.clone();
            fault(&mut dump, Rng::with_seed(seed).usize(1..whole.len() / BLOCK - 1) * BLOCK);
            fs::write(&archive, dump)?;
            for ((_, command), score) in programs.iter().zip(&mut scores) {
                bench.clear_output()?;
                let messages = bench.sh(&format!(r#"cd "$out"; {command} 2>&1 | head -c 1M"#))?;
                tally(&source, &files(&bench.out)?, &messages, score);
            }
        }
        for ((program, _), score) in programs.iter().zip(scores) {
            let cells = [name.to_owned(), (*program).to_owned()].into_iter();
            bench
                .report
                .row(SCORES, &cells.chain(score.map(|n| n.to_string())).collect::<Vec<_>>());
        }
    }
    Ok(())
}
