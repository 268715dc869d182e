//! Makes a tree like a system's: many small files, a few big ones, and partly compressible data.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::symlink;
use std::path::Path;

use fastrand::Rng;

use crate::Result;

const POOL_BYTES: usize = 32 << 20;
const FILES_PER_DIRECTORY: usize = 9;
const SUBDIRECTORIES: usize = 8;
const EXTENSIONS: [&str; 8] = ["c", "h", "o", "txt", "so", "py", "html", "gz"];

pub struct Grower {
    rng: Rng,
    /// Files are slices of this, which is far longer than any compressor's window.
    pool: Vec<u8>,
}

impl Grower {
    pub fn new() -> Self {
        let mut rng = Rng::with_seed(1);
        let words: Vec<String> = (0..2000)
            .map(|_| (0..rng.usize(2..12)).map(|_| rng.lowercase()).chain([' ']).collect())
            .collect();
        let mut pool = Vec::new();
        while pool.len() < POOL_BYTES {
            for _ in 0..1000 {
                // Common words are far more common than rare ones.
                let rank = rng.f64().powi(6) * words.len() as f64;
                pool.extend(words[rank as usize].as_bytes());
            }
            let text_end = pool.len();
            pool.resize(text_end + 1000, 0);
            rng.fill(&mut pool[text_end..]);
        }
        Self { rng, pool }
    }

    pub fn file(&mut self, path: &Path, mut size: usize) -> Result {
        let mut file = File::create(path)?;
        while size > 0 {
            let length = size.min(1 << 20);
            file.write_all(&self.pool[self.rng.usize(..POOL_BYTES - length)..][..length])?;
            size -= length;
        }
        Ok(())
    }

    /// `count` files in one directory, with sizes as in [`Grower::directories`].
    pub fn files(&mut self, directory: &Path, count: usize, largest: usize) -> Result {
        fs::create_dir_all(directory)?;
        for number in 0..count {
            let size = self.size_up_to(largest);
            self.file(&directory.join(format!("file{number}")), size)?;
        }
        Ok(())
    }

    fn size_up_to(&mut self, largest: usize) -> usize {
        (64.0 * (largest as f64 / 64.0).powf(self.rng.f64())) as usize
    }

    /// About `entries` entries below `top`. The sizes of files are spread evenly in their
    /// logarithm, from 64 bytes to `largest`.
    pub fn directories(&mut self, top: &Path, entries: usize, largest: usize) -> Result {
        let mut directories = vec![top.to_owned()];
        for number in 1..entries.div_ceil(FILES_PER_DIRECTORY + 1) {
            let parent = &directories[(number - 1) / SUBDIRECTORIES];
            directories.push(parent.join(format!("dir{number}")));
        }
        // Depth first, as an installer goes.
        directories.sort();
        for directory in directories {
            fs::create_dir_all(&directory)?;
            for number in 0..self.rng.usize(..=2 * FILES_PER_DIRECTORY) {
                let extension = EXTENSIONS[self.rng.usize(..EXTENSIONS.len())];
                let name = format!("file{number}-{}.{extension}", self.rng.u32(..10_000));
                let size = self.size_up_to(largest);
                match self.rng.u32(..20) {
                    0 => symlink("../elsewhere", directory.join(name))?,
                    1 if number == 0 => self.file(&directory.join("core"), size)?,
                    _ => self.file(&directory.join(name), size)?,
                }
            }
        }
        Ok(())
    }
}
