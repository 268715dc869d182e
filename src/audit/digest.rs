//! Checksums of files.

use std::sync::mpsc::sync_channel;
use std::thread;

use sha2::digest::DynDigest;

use crate::error::{Error, ErrorKind, Result};
use crate::medium::at_most;
use crate::progress::Progress;
use crate::tree::OpenFile;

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

/// The checksum of a regular file.
pub fn of_file(file: &OpenFile<'_>, algorithm: Algorithm, progress: &Progress) -> Result<String> {
    let OpenFile { tree, node, metadata, .. } = *file;
    if metadata.size > MAX_HOLES && metadata.size.saturating_sub(tree.data_bytes(node)?) > MAX_HOLES
    {
        return Err(Error::invalid("its holes are over the limit of 1 TiB for a checksum"));
    }
    let mut hasher = Hasher { file, progress, digest: algorithm.start() };
    file.all_or_nothing(|| {
        if metadata.size < LONG_FILE { hasher.read() } else { hasher.read_ahead() }
    })?;
    if tree.is_live() {
        let now = tree.metadata(node)?;
        if (now.size, now.modified) != (metadata.size, metadata.modified) {
            return Err(Error::new(ErrorKind::Damaged, "it changed while it was being read"));
        }
    }
    Ok(finish(&mut *hasher.digest))
}

struct Hasher<'a> {
    file: &'a OpenFile<'a>,
    progress: &'a Progress,
    digest: Box<dyn DynDigest>,
}

impl Hasher<'_> {
    fn read(&mut self) -> Result<()> {
        // A file of /proc has more than its size says.
        let mut buffer = vec![0; at_most(self.file.metadata.size + 512, CHUNK)];
        for offset in (0..).step_by(buffer.len()) {
            let count = self.file.read(offset, &mut buffer)?;
            self.file.release(offset + count as u64);
            self.digest.update(&buffer[..count]);
            self.progress.advance(count as u64);
            if count < buffer.len() {
                break;
            }
        }
        Ok(())
    }

    fn read_ahead(&mut self) -> Result<()> {
        const LONG_CHUNK: usize = 4 * CHUNK;
        let file = self.file;
        thread::scope(|scope| {
            let (send_full, full) = sync_channel(CHUNKS_AHEAD);
            let (send_spare, spare) = sync_channel(CHUNKS_AHEAD + 2);
            let reader = scope.spawn(move || {
                for offset in (0..).step_by(LONG_CHUNK) {
                    let mut buffer: Vec<u8> =
                        spare.try_recv().unwrap_or_else(|_| vec![0; LONG_CHUNK]);
                    let count = file.read(offset, &mut buffer);
                    file.release(offset + LONG_CHUNK as u64);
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
