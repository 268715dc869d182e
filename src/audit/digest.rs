//! Checksums of many files at once.

use std::num::NonZeroUsize;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::sync_channel;
use std::thread;

use sha2::digest::DynDigest;

use crate::error::{Error, ErrorKind, Result};
use crate::file::Metadata;
use crate::medium::ahead::in_parallel;
use crate::progress::Progress;
use crate::tree::{NodeId, Tree};

const CHUNK: usize = 256 << 10;
/// A file this long has a thread to read it while another hashes.
const LONG_FILE: u64 = 32 << 20;
const CHUNKS_AHEAD: usize = 8;
/// Holes are hashed as zeros, and a small archive can claim exabytes of them.
const MAX_HOLES: u64 = 1 << 40;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Algorithm {
    #[default]
    Md5,
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

impl Algorithm {
    const ALL: [Self; 5] = [Self::Md5, Self::Sha1, Self::Sha256, Self::Sha384, Self::Sha512];

    pub fn name(self) -> &'static str {
        ["MD5", "SHA1", "SHA256", "SHA384", "SHA512"][self as usize]
    }

    pub(super) fn digits(self) -> usize {
        [32, 40, 64, 96, 128][self as usize]
    }

    pub fn named(name: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|known| name.eq_ignore_ascii_case(known.name().as_bytes()))
    }

    pub(super) fn with_digits(digits: usize) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.digits() == digits)
    }

    fn start(self) -> Box<dyn DynDigest> {
        match self {
            Self::Md5 => Box::new(md5::Md5::default()),
            Self::Sha1 => Box::new(sha1::Sha1::default()),
            Self::Sha256 => Box::new(sha2::Sha256::default()),
            Self::Sha384 => Box::new(sha2::Sha384::default()),
            Self::Sha512 => Box::new(sha2::Sha512::default()),
        }
    }

    pub(super) fn of_bytes(self, bytes: &[u8]) -> String {
        let mut digest = self.start();
        digest.update(bytes);
        finish(&mut *digest)
    }
}

fn finish(digest: &mut dyn DynDigest) -> String {
    let nibbles = digest.finalize_reset().into_iter().flat_map(|byte| [byte >> 4, byte & 15]);
    nibbles.filter_map(|nibble| char::from_digit(nibble.into(), 16)).collect()
}

/// Hashes files on every core, in the order given, and returns the results in that order.
pub fn hash_all(
    tree: &dyn Tree,
    files: &[(NodeId, Metadata)],
    algorithm: Algorithm,
) -> Vec<Result<String>> {
    let threads = thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let total = files.iter().fold(0u64, |total, (_, file)| total.saturating_add(file.size));
    // A file can't be shared out, so one that would keep the other threads waiting goes first.
    let decisive = LONG_FILE.max(total / (4 * threads as u64));
    let mut queue: Vec<_> = (0..files.len()).collect();
    queue.sort_by_key(|&at| std::cmp::Reverse(Some(files[at].1.size).filter(|&s| s > decisive)));

    let progress = Progress::start("hashing", Some(total));
    let sums: Vec<_> = files.iter().map(|_| OnceLock::new()).collect();
    let taken = AtomicUsize::new(0);
    let work = || {
        let digest = algorithm.start();
        let mut hasher = Hasher { tree, progress: &progress, digest, buffer: vec![0; CHUNK] };
        while let Some(&at) = queue.get(taken.fetch_add(1, Ordering::Relaxed)) {
            sums[at].get_or_init(|| hasher.hash(files[at].0, &files[at].1));
        }
    };
    in_parallel(&vec![(); threads.min(files.len())], threads, |()| work());
    sums.into_iter().filter_map(OnceLock::into_inner).collect()
}

struct Hasher<'a> {
    tree: &'a dyn Tree,
    progress: &'a Progress,
    digest: Box<dyn DynDigest>,
    buffer: Vec<u8>,
}

impl Hasher<'_> {
    fn hash(&mut self, node: NodeId, file: &Metadata) -> Result<String> {
        if file.size > MAX_HOLES
            && file.size.saturating_sub(self.tree.data_bytes(node)?) > MAX_HOLES
        {
            return Err(Error::invalid("its holes are over the limit of 1 TiB for a checksum"));
        }
        let read = if file.size < LONG_FILE { self.read(node) } else { self.read_ahead(node) };
        let sum = finish(&mut *self.digest);
        read?;
        if self.tree.is_live() {
            let now = self.tree.metadata(node)?;
            if (now.size, now.modified) != (file.size, file.modified) {
                return Err(Error::new(ErrorKind::Damaged, "it changed while it was being read"));
            }
        }
        Ok(sum)
    }

    fn read(&mut self, node: NodeId) -> Result<()> {
        for offset in (0..).step_by(CHUNK) {
            let count = self.tree.read(node, offset, &mut self.buffer)?;
            self.digest.update(&self.buffer[..count]);
            self.progress.advance(count as u64);
            if count < CHUNK {
                break;
            }
        }
        Ok(())
    }

    fn read_ahead(&mut self, node: NodeId) -> Result<()> {
        const LONG_CHUNK: usize = 4 * CHUNK;
        let tree = self.tree;
        thread::scope(|scope| {
            let (send_full, full) = sync_channel(CHUNKS_AHEAD);
            let (send_spare, spare) = sync_channel(CHUNKS_AHEAD + 2);
            let reader = scope.spawn(move || {
                for offset in (0..).step_by(LONG_CHUNK) {
                    let mut buffer: Vec<u8> =
                        spare.try_recv().unwrap_or_else(|_| vec![0; LONG_CHUNK]);
                    let count = tree.read(node, offset, &mut buffer);
                    let is_last = count != Ok(LONG_CHUNK);
                    if send_full.send((buffer, count)).is_err() || is_last {
                        break;
                    }
                }
            });
            for (buffer, count) in full {
                let count = count?;
                self.digest.update(&buffer[..count]);
                self.progress.advance(count as u64);
                // After the last chunk nobody wants it back.
                let _ = send_spare.try_send(buffer);
            }
            // An outage closes the channel too, and must not pass for the end of the file.
            reader.join().unwrap_or_else(|outage| std::panic::resume_unwind(outage));
            Ok(())
        })
    }
}
