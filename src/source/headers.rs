//! Finding dump headers in a medium, and measuring the bytes between them.
//!
//! Every header holds its record number. So two headers of one dump say how many bytes should lie
//! between them, and that is the proof for most of what is undone here. With 1 KiB records, header
//! 5 at byte 5,120 and header 30 at byte 30,771 show that 51 bytes were inserted.

use std::ops::Range;

use super::shape::{HEADER_LEN, NEAR, first_header};
use crate::format::{Signature, find_header};
use crate::medium::{Medium, at_most, bytes_at};

/// What the records of the oldest formats may be, whose headers do not say.
const OLD_RECORD_LENS: [u64; 2] = [512, 1024];
/// Headers are 512 KiB apart at most, except in Linux dump's run-length form.
pub const USUAL_REACH: u64 = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub struct SignatureAt {
    pub at: u64,
    pub header: Signature,
}

impl SignatureAt {
    /// The first `wanted` header in `range`, volume headers aside: writers differ on whether those
    /// have a number of their own.
    pub fn first(
        medium: &dyn Medium,
        range: Range<u64>,
        wanted: impl Fn(&Signature) -> bool,
    ) -> Option<Self> {
        let wanted = |header: &Signature| !header.starts_volume && wanted(header);
        // The header is usually near, and a search reads much at a time.
        let head = bytes_at(medium, range.start, at_most(range.end - range.start, 4 * HEADER_LEN));
        if let Some(found) = Self::all_in(range.start, &head).find(|it| wanted(&it.header)) {
            return Some(found);
        }
        first_header(medium, range, wanted).map(|(at, header)| Self { at, header })
    }

    /// The last header within [`USUAL_REACH`] before `end`. Of a row of TS_ENDs it gives the first,
    /// since not every writer numbers the rest.
    pub fn last_before(medium: &dyn Medium, end: u64) -> Option<Self> {
        [16 << 10, USUAL_REACH].into_iter().find_map(|reach: u64| {
            let start = end.saturating_sub(reach);
            let bytes = bytes_at(medium, start, (end - start) as usize);
            Self::all_in(start, &bytes).reduce(|kept, next| {
                let is_repeat =
                    kept.header.ends_dump && next.header.ends_dump && kept.is_of_same_dump(next);
                if is_repeat { kept } else { next }
            })
        })
    }

    /// The headers in `bytes`, which begin at `offset`.
    pub fn all_in(offset: u64, bytes: &[u8]) -> impl Iterator<Item = Self> {
        let mut from = 0;
        std::iter::from_fn(move || {
            loop {
                let at = from + find_header(&bytes[from..])?;
                from = at + 1;
                if let Some(header) = Signature::of(&bytes[at..]) {
                    return Some(Self { at: offset + at as u64, header });
                }
            }
        })
    }

    /// The next header of the same dump.
    pub fn next(self, medium: &dyn Medium) -> Option<Self> {
        Self::first(medium, self.at + 1..self.at + NEAR, |it| it.date == self.header.date)
    }

    pub fn is_of_same_dump(self, other: Self) -> bool {
        self.header.date == other.header.date
    }

    /// The record length at which `later` is just as far away as its number says, if there is one.
    pub fn record_len_to(self, later: Self) -> Option<u64> {
        let records = later.header.record_number.checked_sub(self.header.record_number)?;
        let distance = later.at.checked_sub(self.at)?;
        let len = distance.checked_div(records)?;
        let fits = self.is_of_same_dump(later)
            && distance.is_multiple_of(records)
            && self
                .header
                .record_len
                .map_or(OLD_RECORD_LENS.contains(&len), |stated| stated == len);
        fits.then_some(len)
    }

    /// Whether no byte is missing or added between this header and `later`.
    pub fn is_in_step_with(self, later: Self) -> bool {
        self.record_len_to(later).is_some()
    }
}
