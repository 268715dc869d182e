//! Sorting the pieces of all streams into the volume sets of dumps.

use std::ops::Deref;
use std::sync::Arc;

use super::piece::{Piece, Survey};
use super::survey::Surveyed;
use crate::medium::at_most;

/// Two first volumes that begin with this much in common are copies.
const COMPARED_LEN: usize = 256 << 10;

/// A piece, with the stream that it lies in.
#[derive(Clone)]
pub struct Located {
    pub source: Arc<Surveyed>,
    pub survey: Arc<Survey>,
    index: usize,
}

impl Deref for Located {
    type Target = Piece;

    fn deref(&self) -> &Piece {
        &self.survey.pieces[self.index]
    }
}

impl Located {
    pub fn all_in(source: &Arc<Surveyed>, survey: Arc<Survey>) -> impl Iterator<Item = Self> {
        (0..survey.pieces.len()).map(move |index| Self {
            source: source.clone(),
            survey: survey.clone(),
            index,
        })
    }

    pub fn name(&self) -> &str {
        &self.source.stream.name
    }

    /// The stream's bytes, or the best guess at them.
    pub fn bytes(&self, offset: u64, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        let _ = self.source.stream.medium.peek_at(offset, &mut bytes);
        bytes
    }

    pub fn is_at(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.source, &other.source) && self.offset == other.offset
    }

    fn overlaps(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.numbers(), other.numbers());
        self.volume == other.volume && ours.start < theirs.end && theirs.start < ours.end
    }

    /// Dumps begun in the same second differ in their labels, or else in their first records.
    fn may_share_dump(&self, other: &Self) -> bool {
        if !self.identity.matches(&other.identity) || self.label.contradicts(&other.label) {
            return false;
        }
        let is_clean = |it: &Self| {
            it.opening.is_some()
                && it.breaks.is_empty()
                && it.source.stream.medium.known_flaws().is_empty()
        };
        if self.volume != other.volume || !is_clean(self) || !is_clean(other) {
            return true;
        }
        let records = |it: &Self| it.numbers().end - it.numbers().start - 1;
        let len = at_most(records(self).min(records(other)) * self.record_len(), COMPARED_LEN);
        self.bytes(self.offset, len) == other.bytes(other.offset, len)
    }
}

/// The pieces of one dump.
#[derive(Clone, Default)]
pub struct Set {
    /// In order, with the best copy of each.
    pub volumes: Vec<Located>,
    pub table_of_contents: Option<Located>,
}

impl Set {
    pub fn pieces(&self) -> impl Iterator<Item = &Located> {
        self.volumes.iter().chain(&self.table_of_contents)
    }

    fn add(&mut self, piece: Located) {
        if piece.is_table_of_contents {
            self.table_of_contents.get_or_insert(piece);
        } else if let Some(copy) = self.volumes.iter_mut().find(|other| other.overlaps(&piece)) {
            if piece.sure_bytes() > copy.sure_bytes() {
                *copy = piece;
            }
        } else {
            self.volumes.push(piece);
        }
    }
}

/// In the order found.
pub fn sort_into_sets(pieces: impl Iterator<Item = Located>) -> Vec<Set> {
    let mut sets: Vec<Set> = Vec::new();
    for piece in pieces {
        let at = sets.iter().position(|set| set.pieces().all(|other| other.may_share_dump(&piece)));
        let at = at.unwrap_or_else(|| {
            sets.push(Set::default());
            sets.len() - 1
        });
        sets[at].add(piece);
    }
    for set in &mut sets {
        set.volumes.sort_by_key(|piece| (piece.volume, piece.numbers().start));
    }
    sets
}
