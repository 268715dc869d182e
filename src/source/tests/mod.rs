//! Whatever the wrapping, the stream must be the bytes that went in.

mod context;
mod damage;
mod imports;
mod parts;
mod tapes;
#[path = "../../../mount-tests/wrappings/wrap.rs"]
pub mod wrap;

use std::io::Write;
use std::sync::LazyLock;

use super::headers::Signature;
use super::{Settings, Streams, open};
use crate::error::Result;
use crate::medium::bytes_at;
use wrap::{BLOCK_LEN, Wrapping, simh, through};

const SAMPLE: &[u8] = include_bytes!("../../../samples/linux.dump");

/// The sample and then text and noise by turns, of which no part is like another.
static LONG: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let (mut bytes, mut rng) = (SAMPLE.to_vec(), fastrand::Rng::with_seed(1));
    while bytes.len() < 300 * BLOCK_LEN {
        (0..20_000).for_each(|_| writeln!(bytes, "line {}", rng.u16(..)).unwrap());
        bytes.extend((0..100_000).map(|_| rng.u8(..)));
    }
    bytes[..300 * BLOCK_LEN].to_vec()
});

/// Whether the programs are there. If not, it says so, and fails in CI.
pub fn have(programs: &[&str]) -> bool {
    let found = |name| !through(&format!("command -v {name} || true"), b"").is_empty();
    let all = programs.iter().all(found);
    if !all {
        assert!(std::env::var_os("CI").is_none(), "this test needs {programs:?}");
        writeln!(std::io::stderr(), "SKIPPED part of a test: needs {programs:?}").unwrap();
    }
    all
}

fn wrappings() -> Vec<&'static Wrapping> {
    wrap::ALL.iter().filter(|wrapping| have(wrapping.needs)).collect()
}

fn open_named(files: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Result<Streams> {
    let folder = tempfile::tempdir().unwrap();
    let paths: Vec<_> = files.iter().map(|(name, _)| folder.path().join(name.as_ref())).collect();
    paths.iter().zip(files).for_each(|(path, (_, bytes))| std::fs::write(path, bytes).unwrap());
    open(&paths, &Settings { no_cache: true, ..Settings::default() })
}

fn open_one(bytes: &[u8]) -> Result<Streams> {
    open_named(&[("file", bytes)])
}

/// Asserts that the streams are these, with no flaw, and gives the first one's wrappings.
#[track_caller]
fn assert_streams(contents: Result<Streams>, expected: &[&[u8]], case: &str) -> Vec<String> {
    let contents = contents.unwrap_or_else(|error| panic!("{case}: {error}"));
    let found: Vec<_> =
        contents.streams.iter().map(|stream| (&stream.wrappings, stream.medium.len())).collect();
    assert_eq!(found.len(), expected.len(), "{case}: {found:?}");
    assert_eq!(contents.warnings, [], "{case}");
    for (stream, expected) in contents.streams.iter().zip(expected) {
        let mut bytes = vec![0; stream.medium.len() as usize];
        assert_eq!(stream.medium.read_at(0, &mut bytes), Ok(()), "{case}");
        assert!(bytes == *expected, "{case}: {found:?}");
    }
    contents.streams[0].wrappings.clone()
}

/// As `dump -z` writes it.
fn linux_blocks(dump: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let mut plain = dump.to_vec();
    for record in plain.chunks_mut(1024).filter(|record| Signature::of(record).is_some()) {
        let checksum = u32::from_le_bytes(record[28..32].try_into().unwrap());
        record[888] |= 0x80;
        record[28..32].copy_from_slice(&checksum.wrapping_sub(0x80).to_le_bytes());
    }
    let mut packed = plain[..BLOCK_LEN].to_vec();
    for block in plain.chunks(BLOCK_LEN).skip(1) {
        let zlib = miniz_oxide::deflate::compress_to_vec_zlib(block, 2);
        let (payload, flag) = if zlib.len() < BLOCK_LEN - 16 { (&zlib[..], 1) } else { (block, 0) };
        packed.extend([&((payload.len() as u32) << 4 | flag).to_le_bytes(), payload].concat());
    }
    (plain, packed)
}

#[test]
fn each_wrapping_is_named_and_can_be_read_at_random() {
    let mut rng = fastrand::Rng::with_seed(2);
    for wrapping in wrappings() {
        let contents = open_one(&(wrapping.wrap)(&LONG));
        for stream in contents.iter().flat_map(|found| &found.streams) {
            for _ in 0..20 {
                let at = rng.usize(..LONG.len());
                let len = rng.usize(..=(LONG.len() - at).min(200_000));
                assert!(
                    bytes_at(&*stream.medium, at as u64, len) == LONG[at..at + len],
                    "{}",
                    wrapping.name
                );
            }
        }
        assert_eq!(assert_streams(contents, &[&LONG], wrapping.name), [wrapping.name]);
    }
}

#[test]
fn wrappings_nest() {
    let mut all = wrappings();
    all.dedup_by_key(|wrapping| wrapping.name);
    let (plain, blocks) = linux_blocks(SAMPLE);
    let wrapped = all.iter().map(|wrapping| (wrapping.name, (wrapping.wrap)(SAMPLE), SAMPLE));
    for (inner, once, expected) in wrapped.chain([("blocks", blocks, &plain[..])]) {
        for outer in &all {
            // TPC can't hold an odd length.
            if outer.name.starts_with("TPC") && once.len() % 2 == 1 {
                continue;
            }
            let case = format!("{inner} in {}", outer.name);
            assert_streams(open_one(&(outer.wrap)(&once)), &[expected], &case);
        }
    }
}

#[test]
fn nesting_has_a_limit() {
    let nested = |depth| (0..depth).fold(SAMPLE.to_vec(), |bytes, _| through("gzip", &bytes));
    assert_streams(open_one(&nested(8)), &[SAMPLE], "8 deep");
    assert!(open_one(&nested(9)).err().unwrap().to_string().ends_with("more than 8 times over"));
}

#[test]
fn volumes_in_different_wrappings_may_be_joined_in_one_file() {
    let (plain, blocks) = linux_blocks(SAMPLE);
    let (gzip, xz) = (through("gzip", SAMPLE), through("xz -0", SAMPLE));
    let joined = [&blocks[..], &blocks, SAMPLE].concat();
    assert_streams(open_one(&joined), &[&plain, &plain, SAMPLE], "blocks");
    let joined = [&gzip[..], &[0; 100], &xz, SAMPLE].concat();
    assert_streams(open_one(&joined), &[SAMPLE; 3], "streams");
}

#[test]
fn odd_kinds_of_linux_compression_are_read() {
    let (plain, blocks) = linux_blocks(SAMPLE);
    let prefixed = [&((BLOCK_LEN as u32) << 4).to_le_bytes(), &blocks[..]].concat();
    assert_streams(open_one(&prefixed), &[&plain], "a prefix on the first block");
    assert_streams(open_one(&plain), &[&plain], "the flag alone");
}

#[test]
fn tape_files_that_are_no_dumps_are_named() {
    let tar = through("tar -cf - -C / dev/null", b"");
    let contents = open_one(&simh(&[b"\x07\x01boot", &tar, SAMPLE, SAMPLE], 2)).unwrap();
    let passed: Vec<_> =
        contents.passed_over.iter().map(|other| (other.size, &*other.description)).collect();
    assert_eq!(passed, [(6, "a program or boot block (a.out)"), (10240, "a tar archive")]);
    assert!(contents.streams[1].name.ends_with("file, tape file 4"));
}

#[test]
fn what_is_no_dump_is_named_with_its_reader() {
    let tar = |flags| through(&format!("tar {flags} -cf - -C $(dirname $0) input"), b"no dump");
    let cases = [
        (Vec::new(), "empty", "ran to its end"),
        (tar(""), "a tar archive", "tar reads it"),
        (tar("--format=v7 -z"), "a tar archive (inside gzip)", "tar reads it"),
        (b"TAPE\0\0\x03\0".to_vec(), "an MTF (NTBackup, .bkf) archive", "mtftar"),
        (
            through("truncate -s 1M $0; PATH=$PATH:/sbin mkfs.ext2 -q $0; cat $0", b""),
            "an ext2, ext3 or ext4 disk image",
            "mount",
        ),
        (b"hello\n".to_vec(), "text", "name an archive"),
        (
            wrap::amanda("FILE", "crypt enc", "", b"secret"),
            "an encrypted Amanda image",
            "amrestore",
        ),
    ];
    for (bytes, what, cure) in cases {
        let error = open_one(&bytes).err().unwrap();
        assert!(
            error.to_string().ends_with(&format!("file: not a dump archive: it is {what}")),
            "{error}"
        );
        assert!(error.hint().unwrap().contains(cure), "{what}");
    }
}
