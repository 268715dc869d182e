//! Settling a volume's dialect where its first header alone does not.

use super::search::{CLASSIC_RUN, Candidate, HeaderSearch};
use crate::format::{Dialect, HEADER_LEN};
use crate::medium::Medium;

/// The dialect of the volume that begins with `first`. Only the older dialects read any further.
pub fn of_volume(medium: &dyn Medium, first: &Candidate) -> Option<Dialect> {
    let reach = first.offset + 4 * CLASSIC_RUN * HEADER_LEN as u64;
    let headers = HeaderSearch::new(medium, first.offset..reach);
    Dialect::identify(&first.bytes, headers.map(|candidate| (candidate.offset.0, candidate.bytes)))
}
