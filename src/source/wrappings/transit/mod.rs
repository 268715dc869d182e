//! Mishaps in transit, which add bytes to a sound dump.
//!
//! None has a signature, and a dump may hold files that look like any of them. So each is undone
//! only on proof: the dump's headers are out of step, and in step afterwards. Where that fails,
//! the bytes stay as they are, and are reported as damage by the reader of the dump.

pub mod line_ends;
pub mod messages;
pub mod padding;

use crate::medium::{Medium, windows};
use crate::source::headers::{HeaderAt, USUAL_REACH};
use crate::source::shape::HEADER_LEN;

/// The first and last headers of a medium, and the length of the first one's records.
#[derive(Clone, Copy, Debug)]
struct Ends {
    first: HeaderAt,
    last: Option<HeaderAt>,
    record_len: u64,
}

impl Ends {
    /// `None` if they are in step, as then nothing was added between them.
    fn out_of_step(medium: &dyn Medium) -> Option<Self> {
        let first = HeaderAt::first(medium, 0..USUAL_REACH, |_| true)?;
        let last = HeaderAt::last_before(medium, medium.len());
        // The first volume's header takes one record, and is numbered 0 or 1.
        let record_len = if first.at.is_power_of_two() && first.header.record_number <= 2 {
            first.at
        } else {
            let measured = first.next(medium).and_then(|next| first.record_len_to(next));
            measured.unwrap_or(HEADER_LEN as u64)
        };
        let ends = Self { first, last, record_len };
        match last {
            Some(last) if ends.surplus(first, last) == Some(0) => None,
            _ => Some(ends),
        }
    }

    /// How many more bytes lie between two headers of one dump than their numbers call for.
    /// `None` if there are fewer.
    fn surplus(self, earlier: HeaderAt, later: HeaderAt) -> Option<u64> {
        if !earlier.is_of_same_dump(later) {
            return None;
        }
        let records = later.header.record_number.checked_sub(earlier.header.record_number)?;
        later.at.checked_sub(earlier.at)?.checked_sub(records.checked_mul(self.record_len)?)
    }

    /// The headers of the first dump after its first, up to its first TS_END.
    fn later_headers(self, medium: &dyn Medium) -> impl Iterator<Item = HeaderAt> {
        let all = windows(medium, self.first.at + 1, HEADER_LEN).flat_map(|window| {
            let headers = HeaderAt::all_in(window.offset, &window.bytes);
            headers.take_while(|it| it.at < window.end).collect::<Vec<_>>()
        });
        let mut own = all.filter(move |it| it.is_of_same_dump(self.first));
        let mut has_ended = false;
        std::iter::from_fn(move || {
            if has_ended {
                return None;
            }
            own.next().inspect(|it| has_ended = it.header.ends_dump)
        })
    }
}
