//! Streams from the real programs, through a pipe and through an index.

use std::io::{self, Read};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use super::*;
use crate::error::Error;
use crate::medium::index::{Effort, ExcerptFilter, ExcerptWriter, IndexFile};
use crate::medium::{Access, Flaw, InMemory, Medium, Scratch, Severity, SharedMedium, bytes_at};
use crate::outage;
use crate::progress::Progress;
use crate::source::tests::{have, wrap::through};

const FILTERS: [&str; 10] = [
    "gzip -1",
    "pigz -z -1",
    "bzip2 -1",
    "xz -0 --block-size=700k",
    "zstd -1",
    "lz4 -B4 -BD",
    "lzop",
    "lzip -0",
    "xz -0 --format=lzma",
    "compress -f",
];

/// Text, noise and zeros by turns.
static PLAIN: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let (mut bytes, mut rng) = (Vec::new(), fastrand::Rng::with_seed(1));
    while bytes.len() < 3_500_000 {
        bytes.extend((0..40_000).flat_map(|_| format!("line {}\n", rng.u16(..)).into_bytes()));
        bytes.extend((0..100_000).map(|_| rng.u8(..)));
        bytes.resize(bytes.len() + 200_000, 0);
    }
    bytes
});

fn streams() -> impl Iterator<Item = &'static (&'static str, Vec<u8>)> {
    static STREAMS: LazyLock<Vec<(&str, Vec<u8>)>> = LazyLock::new(|| {
        let filters =
            FILTERS.into_iter().filter(|filter| have(&[filter.split(' ').next().unwrap()]));
        filters.map(|filter| (filter, through(filter, &PLAIN))).collect()
    });
    STREAMS.iter()
}

/// Wants every byte, and keeps none.
struct Indifferent;

impl Watch for Indifferent {
    fn see(&mut self, _: &[u8]) -> Result<bool> {
        Ok(true)
    }

    fn recognises(&self, _: &[u8]) -> bool {
        false
    }
}

impl ExcerptFilter for Indifferent {
    fn filter(&mut self, bytes: &[u8], excerpt: &mut ExcerptWriter) {
        excerpt.skip(bytes);
    }

    fn lose_track(&mut self) {}
}

fn room() -> Room {
    let scratch = Scratch::new(&Default::default(), 1 << 30, "/absent".as_ref());
    Room { index: scratch.clone(), spool: scratch }
}

fn index(packed: impl Medium + 'static) -> Index {
    let packed: SharedMedium = Arc::new(packed);
    let indexer = Indexer {
        compression: Compression::of(&bytes_at(&*packed, 0, 1024)).unwrap(),
        room: &room(),
        spooling: Spooling::AtOnce,
        watch: &mut Indifferent,
        filter: &mut Indifferent,
        effort: Effort::Fast,
        progress: &Progress::start("", None),
    };
    indexer.run(&packed).unwrap()
}

/// Gives short reads, and counts them up.
struct Trickle(io::Cursor<Vec<u8>>, Arc<AtomicUsize>);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = buffer.len().min(1 + self.0.position() as usize % 4999);
        let count = self.0.read(&mut buffer[..len])?;
        self.1.fetch_add(count, Ordering::Relaxed);
        Ok(count)
    }
}

fn through_pipe(packed: &[u8], read: &Arc<AtomicUsize>) -> Sequential {
    let pipe = Trickle(io::Cursor::new(packed.to_vec()), read.clone());
    Sequential::start(Compression::of(packed).unwrap(), pipe)
}

#[test]
fn a_pipe_gives_its_output_as_the_input_comes() {
    for (filter, packed) in streams() {
        let (read, mut output, mut verified) = (Arc::default(), Vec::new(), 0);
        for arrival in through_pipe(packed, &read) {
            match arrival.unwrap() {
                Arrival::Data(bytes) => {
                    let is_early = read.load(Ordering::Relaxed) < packed.len() / 8;
                    assert!(is_early || !output.is_empty(), "{filter}");
                    output.extend(bytes);
                }
                Arrival::Verified(offset) => verified = offset,
                other => panic!("{filter}: {other:?}"),
            }
        }
        assert!(output == *PLAIN && verified == PLAIN.len() as u64, "{filter}");
    }
}

#[test]
fn a_pipe_and_the_workers_judge_damage_alike() {
    for (filter, packed) in streams() {
        let mut packed = packed.clone();
        packed.drain(packed.len() / 2..packed.len() / 2 + 700);
        let (mut output, mut flaws) = (Vec::new(), crate::medium::Flaws::default());
        for arrival in through_pipe(&packed, &Arc::default()) {
            match arrival.unwrap() {
                Arrival::Data(bytes) => output.extend(bytes),
                Arrival::Flaw(flaw) => flaws.push(flaw),
                Arrival::Verified(_) | Arrival::Warning(_) => {}
            }
        }
        let medium = index(InMemory(packed)).open(&room(), Spooling::AtOnce, None).0;
        assert!(bytes_at(&*medium, 0, usize::MAX) == output, "{filter}");
        let graded = |flaws: &[Flaw]| -> Vec<_> {
            flaws
                .iter()
                .map(|flaw| (flaw.range.end, flaw.severity))
                .filter(|(_, severity)| *severity == Severity::Lost)
                .collect()
        };
        assert_eq!(graded(&medium.known_flaws()), graded(flaws.as_slice()), "{filter}");
        assert!(!flaws.as_slice().is_empty() || filter.starts_with("compress"), "{filter}");
    }
}

#[test]
fn every_span_decodes_from_its_own_entry() {
    let stored = have(&["pigz"]).then(|| ("pigz -0", through("pigz -0", &PLAIN)));
    for (filter, packed) in streams().cloned().chain(stored) {
        let mut index = index(InMemory(packed));
        index.findings.tail.clear();
        let span_at = |offset| index.findings.table.checkpoints.before(offset).unwrap();
        let spans: Vec<_> =
            std::iter::successors(span_at(0), |span| span_at(span.output.end)).collect();
        let is_solid =
            ["zstd", "lzip", "xz -0 --format"].iter().any(|solid| filter.starts_with(solid));
        assert!(is_solid || spans.len() >= 3, "{filter}: {} spans", spans.len());
        let medium = index.open(&room(), Spooling::AtOnce, None).0;
        for span in spans.iter().rev() {
            let range = span.output.start as usize..span.output.end as usize;
            let mut bytes = vec![0; range.len()];
            assert_eq!(medium.read_at(span.output.start, &mut bytes), Ok(()), "{filter}");
            assert!(bytes == PLAIN[range], "{filter}");
        }
    }
}

#[test]
fn bytes_that_rot_under_a_cached_index_are_neither_served_nor_verified() {
    let mut packed = through("gzip -1", &PLAIN);
    let index = index(InMemory(packed.clone()));
    let (mut saved, context) = (Vec::new(), Default::default());
    index.write(&mut saved, String::new(), u64::MAX).unwrap();
    let file = IndexFile::open(Arc::new(InMemory(saved)), &context).unwrap();
    packed[1_000_000] ^= 1;
    let packed: SharedMedium = Arc::new(InMemory(packed));
    let loaded = Index::load(&file, Compression::Gzip, &packed, &context).unwrap();
    let (medium, mut bytes) =
        (loaded.open(&room(), Spooling::AtOnce, None).0, vec![0; PLAIN.len()]);
    let lost = medium.fill(Access::Skim, 0, &mut bytes).unwrap_err();
    assert_eq!(medium.read_at(0, &mut bytes), Err(lost.clone()));
    let sound = lost.range.start as usize;
    assert!(sound > 1 << 20 && bytes[..sound] == PLAIN[..sound]);
}

/// Has `fail` answer each read that reaches the second half.
struct Failing(Vec<u8>, fn(u64) -> Flaw);

impl Medium for Failing {
    fn len(&self) -> u64 {
        self.0.len() as u64
    }

    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        buffer.copy_from_slice(&self.0[offset as usize..][..buffer.len()]);
        let half = self.len() / 2;
        if offset + buffer.len() as u64 > half { Err(self.1(half)) } else { Ok(()) }
    }
}

#[test]
fn a_failure_that_may_pass_leaves_no_index_to_cache() {
    use crate::damage::WrappingDamage::ReadFailed;
    for (filter, packed) in streams() {
        let unreachable = Failing(packed.clone(), |_| outage::raise(Error::invalid("away")));
        assert_eq!(outage::catch(|| index(unreachable)).err().unwrap().to_string(), "away");
        let fail = |from| Flaw::lost(from..u64::MAX, ReadFailed { reason: "EIO".into() });
        assert!(index(Failing(packed.clone(), fail)).findings.is_provisional, "{filter}");
    }
}
