//! What the bytes in the place of a missing header say of the data before it.

use super::identity::{HeaderAt, Identity};
use crate::archive::units::StreamOffset;
use crate::damage::Damage;
use crate::format::{HEADER_LEN, Header};
use crate::medium::{Medium, Severity, at_most};

/// So many equal bytes are taken for filler, written over whatever was there.
const FILLER_LEN: usize = 32;
/// Noise does not hold this many zeros in a row.
const QUIET_LEN: u64 = 8;

pub struct Evidence {
    /// The header is there and bears its number, so the data is whole whatever comes later.
    pub spoiled: Option<Header>,
    /// The same, or the stream ends where the header would begin or just into it.
    pub is_whole: bool,
    /// The bytes of the data that can be believed if a later header proves to be in step.
    pub sound_if_in_step: u64,
    /// What the medium says is wrong there.
    pub flaw: Option<Damage>,
}

impl Evidence {
    /// Examines the place after `last`'s data, in a volume that ends at `limit`.
    pub fn gather(
        medium: &dyn Medium,
        identity: Identity,
        last: &HeaderAt,
        limit: StreamOffset,
    ) -> Self {
        let place = last.next_offset();
        let mut bytes = vec![0; at_most(limit.saturating_since(place), HEADER_LEN)];
        let flaw = medium
            .read_at(place.0, &mut bytes)
            .err()
            .filter(|it| it.severity != Severity::Unlocated);
        let spoiled = identity.spoiled_header(&bytes, last.next_number());
        let is_cut_header =
            bytes.len() < identity.dialect.header_len() && last.header.begins_like(&bytes);
        let is_whole = spoiled.is_some() || place == limit || is_cut_header;

        let header = Header::unchecked(&bytes, identity.dialect);
        let is_stray_header = header.has_magic() && header.dates() == identity.dates;
        let filler =
            bytes.get(..FILLER_LEN).filter(|start| start.iter().all(|&byte| byte == start[0]));
        let doubtful = match filler {
            _ if is_whole || is_stray_header || flaw.is_some() => 0,
            Some(filler) => trailing(medium, last, filler[0], u64::MAX),
            // Whatever overwrote the header may have begun anywhere before it.
            None if place < limit && trailing(medium, last, 0, QUIET_LEN) >= QUIET_LEN => 0,
            None => last.data_len(),
        };
        let sound_if_in_step = last.data_len() - doubtful;
        Self { spoiled, is_whole, sound_if_in_step, flaw: flaw.map(|flaw| flaw.cause) }
    }
}

/// How many bytes at the end of `last`'s data are `byte`, counting to about `enough`.
fn trailing(medium: &dyn Medium, last: &HeaderAt, byte: u8, enough: u64) -> u64 {
    let mut buffer = [0; 8 << 10];
    let mut count = 0;
    while count < last.data_len().min(enough) {
        let len = at_most(last.data_len() - count, buffer.len());
        // A flaw here is met again when the data is read.
        let _ = medium.read_at(last.next_offset().0 - count - len as u64, &mut buffer[..len]);
        let alike = buffer[..len].iter().rev().take_while(|&&other| other == byte).count();
        count += alike as u64;
        if alike < len {
            break;
        }
    }
    count
}
