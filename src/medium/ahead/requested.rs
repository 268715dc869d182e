//! Remembering what a file was lately asked to fetch, since the page cache does not tell.

use std::num::NonZeroUsize;
use std::ops::Range;

use lru::LruCache;

const CHUNK_LEN: u64 = 256 << 10;
/// 48 MiB, which a page cache is sure to keep. An older chunk may be asked for again.
const CHUNKS_KEPT: NonZeroUsize = NonZeroUsize::new(192).unwrap();

pub struct Requested(LruCache<u64, ()>);

impl Requested {
    pub fn new() -> Self {
        Self(LruCache::sparse(CHUNKS_KEPT))
    }

    /// Notes a request, and gives the parts of it that are new.
    pub fn add(&mut self, range: Range<u64>) -> Vec<Range<u64>> {
        let mut new: Vec<Range<u64>> = Vec::new();
        for chunk in range.start / CHUNK_LEN..range.end.div_ceil(CHUNK_LEN) {
            if self.0.contains(&chunk) {
                continue;
            }
            self.0.put(chunk, ());
            let part = range.start.max(chunk * CHUNK_LEN)..range.end.min((chunk + 1) * CHUNK_LEN);
            match new.last_mut() {
                Some(last) if last.end == part.start => last.end = part.end,
                _ => new.push(part),
            }
        }
        new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_new_is_asked_for() {
        let (mut requested, len) = (Requested::new(), CHUNK_LEN);
        assert_eq!(requested.add(len..2 * len).first(), Some(&(len..2 * len)));
        assert_eq!(requested.add(9..4 * len + 1), [9..len, 2 * len..4 * len + 1]);
        assert_eq!(requested.add(0..4 * len), []);
    }
}
