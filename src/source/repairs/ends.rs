//! Measuring how many bytes have been added to a dump.

use std::fmt;

use crate::medium::{Medium, bytes_at, is_zeros, windows};
use crate::source::headers::{HEADER_LEN, SignatureAt, USUAL_REACH};

/// The first and last headers of a medium, and the length of the first one's records.
#[derive(Clone, Copy)]
pub struct Ends {
    pub first: SignatureAt,
    pub last: Option<SignatureAt>,
    pub record_len: u64,
}

impl fmt::Debug for Ends {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = |found: SignatureAt| {
            format!("record {} at byte {}", found.header.record_number, found.at)
        };
        write!(f, "{} to {}", place(self.first), self.last.map_or("none".into(), place))
    }
}

impl Ends {
    /// `None` if they are in step, as then nothing was added between them.
    pub fn out_of_step(medium: &dyn Medium) -> Option<Self> {
        let first = SignatureAt::first(medium, 0..USUAL_REACH, |_| true)?;
        let last = SignatureAt::last_before(medium, medium.len());
        let measured = || first.record_len_to(first.next(medium)?);
        let record_len = first.header.record_len.or_else(measured).unwrap_or(HEADER_LEN as u64);
        let ends = Self { first, last, record_len };
        match last {
            Some(last) if ends.surplus(first, last) == Some(0) => None,
            _ => Some(ends),
        }
    }

    /// How many more bytes lie between two headers of one dump than their numbers call for.
    /// `None` if there are fewer.
    pub fn surplus(self, earlier: SignatureAt, later: SignatureAt) -> Option<u64> {
        if !earlier.is_of_same_dump(later) {
            return None;
        }
        let records = later.header.record_number.checked_sub(earlier.header.record_number)?;
        later.at.checked_sub(earlier.at)?.checked_sub(records.checked_mul(self.record_len)?)
    }

    /// Whether a whole record of zeros ends the medium. A dump's own end is headers.
    pub fn ends_in_zeros(self, medium: &dyn Medium) -> bool {
        is_zeros(&bytes_at(
            medium,
            medium.len().saturating_sub(self.record_len),
            self.record_len as usize,
        ))
    }

    /// The headers of the first dump after its first, up to its first TS_END or to about `end`.
    pub fn later_headers(self, medium: &dyn Medium, end: u64) -> impl Iterator<Item = SignatureAt> {
        let all = windows(medium, self.first.at + 1, HEADER_LEN)
            .take_while(move |window| window.offset < end)
            .flat_map(|window| {
                let headers = SignatureAt::all_in(window.offset, &window.bytes);
                headers.take_while(|found| found.at < window.end).collect::<Vec<_>>()
            });
        let mut own = all.filter(move |found| found.is_of_same_dump(self.first));
        let mut has_ended = false;
        std::iter::from_fn(move || {
            if has_ended {
                return None;
            }
            own.next().inspect(|found| has_ended = found.header.ends_dump)
        })
    }
}
