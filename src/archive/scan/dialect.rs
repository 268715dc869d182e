//! Settling a volume's dialect where its first header alone does not.

use super::search::{CLASSIC_RUN, Candidate, HeaderSearch};
use crate::format::{Dialect, HEADER_LEN};
use crate::medium::Medium;

const HEADERS_MEASURED: usize = 16;

/// The dialect of the volume that begins with `first`.
pub fn of_volume(medium: &dyn Medium, first: &Candidate) -> Option<Dialect> {
    let dialect = Dialect::of(&first.bytes)?;
    if !dialect.encoding().may_be_short() {
        return Some(dialect);
    }
    match measure_record_len(medium, first) {
        Some(len) => {
            log::debug!("the distances between headers show records of {len} bytes");
            Some(dialect.with_record_len(len))
        }
        None => Some(dialect),
    }
}

/// The oldest formats don't say how long a record is. The length that puts the most neighbouring
/// headers in step is taken.
fn measure_record_len(medium: &dyn Medium, first: &Candidate) -> Option<u32> {
    let reach = first.offset + 4 * CLASSIC_RUN * HEADER_LEN as u64;
    let dates = first.header()?.dates();
    let ours = HeaderSearch::new(medium, first.offset..reach).filter_map(|candidate| {
        let header = candidate.header().filter(|header| header.dates() == dates)?;
        Some((candidate.offset.0, header.number()))
    });
    let ours: Vec<(u64, u64)> = ours.take(HEADERS_MEASURED).collect();
    let votes = |len: u32| {
        let is_in_step = |pair: &&[(u64, u64)]| {
            let ((offset, number), (next_offset, next_number)) = (pair[0], pair[1]);
            offset + next_number * u64::from(len) == next_offset + number * u64::from(len)
        };
        ours.windows(2).filter(is_in_step).count()
    };
    [512, 1024].into_iter().max_by_key(|&len| votes(len)).filter(|&len| votes(len) > 0)
}
