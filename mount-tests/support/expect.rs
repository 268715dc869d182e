//! The side files of the reference archives: `.expect` lists a tree, and `.extents` the stored
//! runs of its huge files.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use md5::{Digest, Md5};
use nix::sys::stat::{major, minor};
use nix::unistd::{Whence, lseek};

const LARGEST_HASHED: u64 = 256 << 20;

/// By escaped path: type, mode, uid, gid, size, mtime, and md5, link target or device number.
/// What can't be read is `error` and the errno.
pub type Rows = BTreeMap<String, Vec<String>>;

pub fn md5(bytes: &[u8]) -> String {
    hex(&Md5::digest(bytes))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn escape(bytes: &[u8]) -> String {
    let one = |&byte: &u8| match byte {
        b'!'..=b'~' if byte != b'\\' => char::from(byte).to_string(),
        _ => format!("\\x{byte:02x}"),
    };
    bytes.iter().map(one).collect()
}

pub fn unescape(text: &str) -> PathBuf {
    let mut pieces = text.split("\\x");
    let mut bytes = pieces.next().unwrap().as_bytes().to_vec();
    for piece in pieces {
        bytes.push(u8::from_str_radix(&piece[..2], 16).unwrap());
        bytes.extend(piece[2..].bytes());
    }
    OsString::from_vec(bytes).into()
}

/// The tab-separated lines of a side file; none if it is absent.
pub fn lines(file: &Path) -> Vec<Vec<String>> {
    let text = if file.exists() { fs::read_to_string(file).unwrap() } else { String::new() };
    text.lines().map(|line| line.split('\t').map(str::to_owned).collect()).collect()
}

/// The rows of an `.expect`.
pub fn read(file: &Path) -> Rows {
    assert!(file.exists(), "{} is missing", file.display());
    lines(file).into_iter().map(|mut row| (row.remove(0), row)).collect()
}

/// The row for a path that gives EIO.
pub fn io_error() -> Vec<String> {
    error_row(&io::Error::from_raw_os_error(libc::EIO))
}

fn error_row(error: &io::Error) -> Vec<String> {
    vec!["error".into(), error.to_string()]
}

/// The rows for everything below `top`.
pub fn list(top: &Path) -> Rows {
    let (mut rows, mut waiting) = (Rows::new(), vec![PathBuf::new()]);
    while let Some(directory) = waiting.pop() {
        let entries = fs::read_dir(top.join(&directory)).and_then(Iterator::collect);
        let entries: Vec<fs::DirEntry> = entries.unwrap_or_else(|error| {
            rows.insert(escape(directory.as_os_str().as_bytes()), error_row(&error));
            Vec::new()
        });
        for entry in entries {
            let path = directory.join(entry.file_name());
            let row = describe(&entry.path()).unwrap_or_else(|error| error_row(&error));
            waiting.extend((row[0] == "d").then(|| path.clone()));
            let earlier = rows.insert(escape(path.as_os_str().as_bytes()), row);
            assert!(earlier.is_none(), "{} is listed twice", path.display());
        }
    }
    rows
}

fn describe(path: &Path) -> io::Result<Vec<String>> {
    let stat = fs::symlink_metadata(path)?;
    let device = || format!("{},{}", major(stat.rdev()), minor(stat.rdev()));
    let (kind, last) = match stat.mode() & libc::S_IFMT {
        libc::S_IFREG if stat.len() <= LARGEST_HASHED => ("f", md5(&fs::read(path)?)),
        libc::S_IFREG => ("f", "-".into()),
        libc::S_IFLNK => ("l", escape(fs::read_link(path)?.as_os_str().as_bytes())),
        libc::S_IFCHR => ("c", device()),
        libc::S_IFBLK => ("b", device()),
        libc::S_IFDIR => ("d", "-".into()),
        libc::S_IFIFO => ("p", "-".into()),
        _ => ("s", "-".into()),
    };
    let size = if kind == "f" { stat.len().to_string() } else { "-".into() };
    let mode = format!("{:04o}", stat.mode() & 0o7777);
    let (uid, gid) = (stat.uid().to_string(), stat.gid().to_string());
    Ok(vec![kind.into(), mode, uid, gid, size, stat.mtime().to_string(), last])
}

/// In `expected`, `?` matches anything.
pub fn assert_rows(found: &Rows, expected: &Rows, case: &str) {
    let differs = |path: &&String| match (found.get(*path), expected.get(*path)) {
        (Some(got), Some(want)) if got.len() == want.len() => {
            got.iter().zip(want).any(|(got, want)| want != "?" && want != got)
        }
        _ => true,
    };
    let wrong: BTreeSet<_> = found.keys().chain(expected.keys()).filter(differs).collect();
    let show = |rows: &Rows, path| rows.get(path).map_or("nothing".into(), |row| row.join(" "));
    let report = wrong.iter().take(20).map(|path| {
        format!("{path}\n  expected {}\n  found    {}\n", show(expected, *path), show(found, *path))
    });
    let report: String = report.collect();
    assert!(wrong.is_empty(), "{case}: {} paths differ\n{report}", wrong.len());
}

/// Holds `top` against an `.expect`, and the `.extents` and `.meta` beside it: what the latter
/// calls lost or unrecoverable must give EIO.
pub fn assert_matches(top: &Path, expect: &Path) {
    let mut expected = read(expect);
    for row in lines(&expect.with_extension("meta")) {
        if let "lost" | "unrecoverable" = row[0].as_str() {
            expected.insert(row[1].clone(), io_error());
        }
    }
    let mut found = list(top);
    // All that an ordinary user extracts is that user's own.
    let user = nix::unistd::geteuid().to_string();
    let owns_all = found.values().all(|row| row.get(2).is_none_or(|owner| *owner == user));
    if owns_all && !super::have_root() {
        for row in expected.values_mut() {
            row.iter_mut().skip(2).take(2).for_each(|id| *id = "?".into());
        }
    }
    for (path, row) in found.iter_mut().filter(|(_, row)| row[0] == "f" && row[6] == "-") {
        if expected.get(path).is_some_and(|row| row.last().unwrap().len() > 1) {
            row[6] = md5_of_sparse(&File::open(top.join(unescape(path))).unwrap());
        }
    }
    assert_rows(&found, &expected, &expect.display().to_string());
    assert_extents(top, &expect.with_extension("extents"));
}

/// The runs listed have their md5, and whatever else SEEK_DATA finds is zeros.
pub fn assert_extents(top: &Path, extents: &Path) {
    let mut runs: BTreeMap<String, Vec<(u64, u64)>> = BTreeMap::new();
    for row in lines(extents) {
        let (offset, length) = (row[1].parse().unwrap(), row[2].parse().unwrap());
        let file = File::open(top.join(unescape(&row[0]))).unwrap();
        assert_eq!(md5(&read_at(&file, offset, length)), row[3], "{row:?}");
        runs.entry(row[0].clone()).or_default().push((offset, offset + length));
    }
    for (path, runs) in runs {
        let file = File::open(top.join(unescape(&path))).unwrap();
        let data = data_ranges(&file);
        for &(start, end) in &runs {
            let found = data.iter().any(|&(from, to)| from <= start && end <= to);
            assert!(found, "{path}: SEEK_DATA skips {start}..{end}");
        }
        for (start, end) in data {
            assert!(end - start <= LARGEST_HASHED, "{path}: {start}..{end} should have holes");
            for (at, byte) in (start..).zip(read_at(&file, start, end - start)) {
                let listed = || runs.iter().any(|&(from, to)| (from..to).contains(&at));
                assert!(byte == 0 || listed(), "{path}: a stray byte at {at}");
            }
        }
    }
}

/// Reads only the data, and hashes gibibytes of hole only the first time that it meets them.
fn md5_of_sparse(file: &File) -> String {
    type Sparse = (u64, Vec<(u64, Vec<u8>)>);
    static KNOWN: Mutex<BTreeMap<Sparse, String>> = Mutex::new(BTreeMap::new());
    let runs =
        data_ranges(file).into_iter().map(|(from, to)| (from, read_at(file, from, to - from)));
    let sparse = (file.metadata().unwrap().len(), runs.collect());
    let hash = |(size, runs): &Sparse| {
        let (mut hasher, mut done, zeros) = (Md5::new(), 0, vec![0; 1 << 20]);
        for (start, run) in runs.iter().chain([&(*size, Vec::new())]) {
            for at in (done..*start).step_by(zeros.len()) {
                hasher.update(&zeros[..zeros.len().min((start - at) as usize)]);
            }
            hasher.update(run);
            done = start + run.len() as u64;
        }
        hex(&hasher.finalize())
    };
    KNOWN.lock().unwrap().entry(sparse).or_insert_with_key(hash).clone()
}

fn read_at(file: &File, offset: u64, length: u64) -> Vec<u8> {
    let mut bytes = vec![0; length as usize];
    file.read_exact_at(&mut bytes, offset).unwrap();
    bytes
}

/// The start and end of each stretch between holes.
pub fn data_ranges(file: &File) -> Vec<(u64, u64)> {
    let (mut ranges, mut end) = (Vec::new(), 0);
    while let Ok(start) = lseek(file, end, Whence::SeekData) {
        end = lseek(file, start, Whence::SeekHole).unwrap();
        ranges.push((start as u64, end as u64));
    }
    ranges
}
