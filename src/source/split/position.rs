//! Where a piece belongs in its dump, by the record numbers in it.

use std::collections::HashMap;

use crate::medium::Medium;
use crate::source::headers::{NEAR, Signature, first_header};

const MIN_RECORD_LEN: u64 = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub date: i64,
    /// Of the piece's first byte, from the dump's record 0.
    pub offset: i128,
}

impl Position {
    pub fn after(self, len: u64) -> Self {
        Self { offset: self.offset + i128::from(len), ..self }
    }
}

/// The position of each piece that has a header, and tells the length of its dump's records.
pub fn of_each(pieces: &[&dyn Medium]) -> Vec<Option<Position>> {
    // Writers differ on whether the header of a volume has a number of its own.
    let find = |medium, from: u64, wanted: &dyn Fn(i64) -> bool| {
        first_header(medium, from..from + NEAR, |header| {
            !header.starts_volume && wanted(header.date)
        })
    };
    let starts = pieces
        .iter()
        .filter_map(|&medium| first_header(medium, 0..1, |header| header.starts_volume));
    let dates: Vec<_> = starts.filter(|&(at, _)| at == 0).map(|(_, header)| header.date).collect();
    // A file in the dump may be a dump too, so headers of a date known to be outermost come first.
    let first = |&medium| {
        find(medium, 0, &|date| dates.contains(&date)).or_else(|| find(medium, 0, &|_| true))
    };
    let firsts: Vec<_> = pieces.iter().map(first).collect();

    let mut record_lens = HashMap::new();
    for (&medium, &(at, header)) in
        pieces.iter().zip(&firsts).filter_map(|(piece, first)| Some((piece, first.as_ref()?)))
    {
        if !record_lens.contains_key(&header.date)
            && let Some((next_at, next)) = find(medium, at + 1, &|date| date == header.date)
            && let Some(records @ 1..) = next.record_number.checked_sub(header.record_number)
            && (next_at - at).is_multiple_of(records.saturating_mul(MIN_RECORD_LEN))
        {
            record_lens.insert(header.date, (next_at - at) / records);
        }
    }
    let place = |first: Option<(u64, Signature)>| {
        let (at, header) = first?;
        let offset = i128::from(header.record_number) * i128::from(*record_lens.get(&header.date)?);
        Some(Position { date: header.date, offset: offset - i128::from(at) })
    };
    firsts.into_iter().map(place).collect()
}
