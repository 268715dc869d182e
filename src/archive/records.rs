//! A dump's records as one sequence, with volume headers and repeats taken out. A *position*
//! counts records in it, and an *address* counts bytes.

use std::ops::Range;
use std::sync::Arc;

use super::piece::Identity;
use super::sets::Located;
use crate::cache::Slots;
use crate::format::{HEADER_LEN, Header};
use crate::medium::{Access, PEEK, READ, Severity, at_most};

/// A prime, since the headers of a long file stand at even steps.
const RECENT_HEADERS: usize = 251;

/// Why bytes can't be vouched for, and where in the archive.
pub type Cause = crate::damage::Damage;

#[derive(Clone, Debug)]
pub struct Trouble {
    pub range: Range<u64>,
    pub cause: Cause,
}

/// Where a span's bytes lie.
#[derive(Clone)]
pub struct Place {
    pub piece: Located,
    pub offset: u64,
    /// A record's number less its position.
    pub shift: i64,
}

#[derive(Clone)]
pub struct Span {
    pub addresses: Range<u64>,
    /// `None` if there is not even a guess; `doubt` then says why.
    pub place: Option<Place>,
    pub doubt: Option<Cause>,
}

/// What stands where a header is due.
pub enum Step {
    Header(Arc<Header>),
    /// The survey knew of this, and has judged the data before it.
    Lost(Cause),
    /// The survey did not know of this.
    Unexpected(Cause),
}

pub struct Records {
    pub identity: Identity,
    /// They cover every address, in order.
    pub spans: Vec<Span>,
    /// The positions of the first headers after each loss, in order.
    pub landings: Vec<u64>,
    /// One header is wanted to find a file, to read it, and to vouch for the file before.
    recent: Slots<Arc<Header>>,
}

impl Records {
    pub fn new(identity: Identity) -> Self {
        Self {
            identity,
            spans: Vec::new(),
            landings: Vec::new(),
            recent: Slots::new(RECENT_HEADERS),
        }
    }

    pub fn record_len(&self) -> u64 {
        self.identity.dialect.record_len()
    }

    pub fn address(&self, position: u64) -> u64 {
        position.saturating_mul(self.record_len())
    }

    fn spans_in(&self, addresses: Range<u64>) -> impl Iterator<Item = (&Span, Range<u64>)> {
        let first = self.spans.partition_point(|span| span.addresses.end <= addresses.start);
        self.spans[first..].iter().map_while(move |span| {
            let part =
                span.addresses.start.max(addresses.start)..span.addresses.end.min(addresses.end);
            (!part.is_empty()).then_some((span, part))
        })
    }

    fn span_at(&self, position: u64) -> &Span {
        let at = self.spans.partition_point(|span| span.addresses.end <= self.address(position));
        &self.spans[at.min(self.spans.len() - 1)]
    }

    /// Fills `buffer` with the best guess, and tells what of it can't be vouched for.
    pub fn read(&self, address: u64, buffer: &mut [u8]) -> Vec<Trouble> {
        self.fill(READ, address, buffer)
    }

    /// As [`Records::read`], for a small read that foretells no other.
    pub fn peek(&self, address: u64, buffer: &mut [u8]) -> Vec<Trouble> {
        self.fill(PEEK, address, buffer)
    }

    fn fill(&self, access: Access, address: u64, buffer: &mut [u8]) -> Vec<Trouble> {
        let mut troubles = Vec::new();
        for (span, range) in self.spans_in(address..address.saturating_add(buffer.len() as u64)) {
            let part =
                &mut buffer[(range.start - address) as usize..(range.end - address) as usize];
            let flaws = match &span.place {
                Some(place) => place.fill(access, range.start - span.addresses.start, part),
                None => {
                    part.fill(0);
                    Vec::new()
                }
            };
            match &span.doubt {
                Some(cause) => troubles.push(Trouble { range, cause: cause.clone() }),
                None => troubles.extend(flaws.into_iter().map(|flaw| flaw.moved(0, range.start))),
            }
        }
        troubles
    }

    /// Reads all of `addresses` that might be sound, and tells what is not.
    pub fn check(&self, addresses: Range<u64>) -> Vec<Trouble> {
        let mut troubles = Vec::new();
        let mut buffer = vec![0; at_most(addresses.end - addresses.start, 256 << 10)];
        for (span, mut range) in self.spans_in(addresses) {
            if let Some(cause) = &span.doubt {
                troubles.push(Trouble { range, cause: cause.clone() });
                continue;
            }
            while !range.is_empty() {
                let len = at_most(range.end - range.start, buffer.len());
                troubles.extend(self.read(range.start, &mut buffer[..len]));
                range.start += len as u64;
            }
        }
        troubles
    }

    /// The first loss known among `positions`.
    pub fn loss_in(&self, positions: Range<u64>) -> Option<Cause> {
        self.spans_in(self.address(positions.start)..self.address(positions.end))
            .find_map(|(span, _)| span.doubt.clone())
    }

    pub fn landing_after(&self, position: u64) -> Option<u64> {
        self.landings.get(self.landings.partition_point(|&landing| landing <= position)).copied()
    }

    pub fn volume_at(&self, position: u64) -> Option<u32> {
        self.span_at(position).place.as_ref().map(|place| place.piece.volume)
    }

    fn number_at(&self, position: u64) -> Option<u64> {
        position.checked_add_signed(self.span_at(position).place.as_ref()?.shift)
    }

    /// The header in `bytes`, if it is the one that belongs at `position`.
    pub fn header_in(&self, bytes: &[u8], position: u64) -> Option<Header> {
        let header = self.identity.header(bytes)?;
        let number = self.number_at(position)?;
        (header.number_near(number) == number).then_some(header)
    }

    pub fn step(&self, position: u64) -> Step {
        if let Some(header) = self.recent.get(position) {
            return Step::Header(header);
        }
        let span = self.span_at(position);
        let (Some(place), None) = (&span.place, &span.doubt) else {
            return Step::Lost(span.doubt.clone().unwrap_or_default());
        };
        let mut bytes = [0; HEADER_LEN];
        let bytes = &mut bytes[..self.identity.dialect.header_len()];
        let troubles = self.peek(self.address(position), bytes);
        match self.header_in(bytes, position) {
            Some(header) => Step::Header(self.recent.put(position, Arc::new(header))),
            None => Step::Unexpected(troubles.into_iter().next().map_or_else(
                || {
                    let offset = place.offset + (self.address(position) - span.addresses.start);
                    format!(
                        "{}: the header at offset {offset} is not the one due",
                        place.piece.name()
                    )
                    .into()
                },
                |trouble| trouble.cause,
            )),
        }
    }

    /// The record at `position`, if it is a header that fails only its checksum.
    pub fn spoiled_header(&self, position: u64) -> Option<Header> {
        let mut bytes = [0; HEADER_LEN];
        self.peek(self.address(position), &mut bytes);
        self.identity.spoiled_header(&bytes, self.number_at(position)?)
    }
}

impl Trouble {
    /// The same trouble where `from` is called `to`.
    pub fn moved(self, from: u64, to: u64) -> Self {
        Self { range: self.range.start - from + to..self.range.end - from + to, ..self }
    }
}

impl Place {
    /// Reads from `skip` bytes in. The ranges of the troubles count from the start of `buffer`.
    fn fill(&self, access: Access, skip: u64, buffer: &mut [u8]) -> Vec<Trouble> {
        let start = self.offset + skip;
        let end = start + buffer.len() as u64;
        let mut troubles = Vec::new();
        let mut at = start;
        // A medium names only the first flaw, so the rest is read again.
        while at < end
            && let Err(flaw) =
                access(&*self.piece.source.stream.medium, at, &mut buffer[(at - start) as usize..])
        {
            let mut range = flaw.range.start.clamp(at, end - 1)..flaw.range.end.clamp(at + 1, end);
            at = range.end;
            if flaw.severity == Severity::Unlocated {
                let cleared =
                    self.piece.survey.cleared.iter().find(|cleared| cleared.contains(&range.start));
                range.start = cleared.map_or(range.start, |cleared| cleared.end);
            }
            if !range.is_empty() {
                let cause =
                    format!("{}, offset {}: {}", self.piece.name(), flaw.range.start, flaw.cause)
                        .into();
                troubles.push(Trouble { range, cause }.moved(start, 0));
            }
        }
        troubles
    }
}
