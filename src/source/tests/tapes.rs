//! What a SIMH image may hold besides blocks and marks, and how many reads its index takes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;
use crate::medium::tape::{self, Framing, Pace};
use crate::medium::{Access, Flaw, InMemory, Medium};
use crate::progress::Progress;

const STRIDE: usize = BLOCK_LEN + 8;
const END: [u8; 4] = [0xff; 4];

fn record(class: u32, data: &[u8]) -> Vec<u8> {
    let word = (class << 28 | data.len() as u32).to_le_bytes();
    [&word, data, &[0][..data.len() % 2], &word].concat()
}

fn gap(words: usize) -> Vec<u8> {
    0xFFFF_FFFE_u32.to_le_bytes().repeat(words)
}

#[test]
fn gaps_and_private_frames_are_skipped_anywhere() {
    let image = simh(&[&LONG, SAMPLE], 2);
    let marks = [300 * STRIDE, image.len() - 12];
    let places = [0, STRIDE, 280 * STRIDE, marks[0], marks[0] + 4, marks[1], marks[1] + 4];
    let skipped = [
        gap(1),
        gap(STRIDE / 4),
        gap(100_000),
        [&[0xff, 0xff][..], &gap(3)].concat(),
        0x7000_0001_u32.to_le_bytes().into(),
        record(1, b"odd"),
        record(6, &[7; BLOCK_LEN]),
        [record(0xE, b"a description"), gap(9), record(9, &[1; 80])].concat(),
    ];
    for (kind, frames) in skipped.iter().enumerate() {
        for at in places {
            let image = [&image[..at], frames, &image[at..]].concat();
            assert_streams(open_one(&image), &[&LONG, SAMPLE], &format!("kind {kind} at {at}"));
        }
    }
}

#[test]
fn what_follows_the_end_of_the_recording_is_stale() {
    let (old, new) = (simh(&[&LONG], 2), simh(&[SAMPLE], 2));
    let blocks = &new[..new.len() - 12];
    for ending in [&[&[0; 8][..], &END].concat(), &[&[0; 4][..], &END].concat(), &END[..], &[0; 8]]
    {
        let new = [blocks, ending].concat();
        for stale in [&old[new.len()..], &old[200 * STRIDE + 77..], b"junk"] {
            if ending.ends_with(&END) || stale[0] != 0 {
                let found = open_one(&[&new, stale].concat());
                assert_eq!(found.as_ref().unwrap().passed_over[0].size, stale.len() as u64);
                assert_streams(found, &[SAMPLE], &format!("{ending:?}"));
            }
        }
    }
}

struct Counted(InMemory, AtomicUsize);

impl Medium for Counted {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.read_at(offset, buffer)
    }
}

#[test]
fn a_large_image_is_indexed_in_few_reads_and_its_frames_are_checked_later() {
    const BLOCKS: usize = 4000;
    let mut image = [record(0, &[7; BLOCK_LEN]).repeat(BLOCKS), vec![0; 8]].concat();
    image[2000 * STRIDE + 3] |= 0x80;
    let image = Arc::new(Counted(InMemory(image), AtomicUsize::new(0)));
    let mut index = tape::index(
        &crate::medium::Buffered::new(&*image),
        Framing::Simh,
        Pace::Jump,
        &Progress::start("", None),
    )
    .unwrap();
    let reads = image.1.load(Ordering::Relaxed);
    assert!(reads < 60, "{reads} reads");
    let file = index.files.remove(0).open(Framing::Simh, image);
    let flaw = file.read_at(0, &mut vec![0; BLOCKS * BLOCK_LEN]).unwrap_err();
    assert_eq!(flaw.range, (2000 * BLOCK_LEN) as u64..(2001 * BLOCK_LEN) as u64);
}
