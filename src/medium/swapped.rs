//! The bytes of each 16-bit word exchanged, as by `dd conv=swab` or a tape controller.

use super::{Access, Flaw, Latency, Medium, SharedMedium, read_in_steps};

pub struct Swapped(pub SharedMedium);

/// An odd last byte stays where it is.
pub fn swap_pairs(bytes: &mut [u8]) {
    bytes.as_chunks_mut::<2>().0.iter_mut().for_each(|pair| pair.swap(0, 1));
}

fn whole_words(flaw: Flaw) -> Flaw {
    let range = flaw.range.start & !1..flaw.range.end.saturating_add(flaw.range.end & 1);
    flaw.at(range)
}

impl Medium for Swapped {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn fill(&self, access: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        // The medium below can't tell our headers from file contents.
        let access = if access == Access::Skim { Access::Read } else { access };
        read_in_steps(self.len(), offset, buffer, |at, rest| {
            if at % 2 == 1 || rest.len() == 1 {
                let partner = (at ^ 1).min(self.len() - 1);
                return (1, self.0.fill(access, partner, &mut rest[..1]).map_err(whole_words));
            }
            let count = rest.len() & !1;
            let outcome = self.0.fill(access, at, &mut rest[..count]);
            swap_pairs(&mut rest[..count]);
            (count, outcome.map_err(whole_words))
        })
    }

    fn known_flaws(&self) -> Vec<Flaw> {
        self.0.known_flaws().into_iter().map(whole_words).collect()
    }

    fn latency(&self) -> Latency {
        self.0.latency()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::medium::{InMemory, bytes_at};

    #[test]
    fn reads_may_start_and_end_inside_a_word() {
        let medium = Swapped(std::sync::Arc::new(InMemory(b"badcfeg".to_vec())));
        for start in 0..7 {
            for end in start..=7 {
                assert_eq!(bytes_at(&medium, start as u64, end - start), b"abcdefg"[start..end]);
            }
        }
    }
}
