//! Where each inode and run of data lies, across volumes and through damage.
//!
//! Each stream is surveyed into pieces (`survey`, `walk`, `resync`, `evidence`). The pieces of one
//! dump (`sets`) are joined into one sequence of records (`join`, `records`). Inodes are found in
//! that (`index`, `bisect`) and read (`layout`, `contents`, `names`, `attributes`).

mod attributes;
mod bisect;
mod contents;
mod dump;
mod evidence;
mod index;
mod inventory;
mod join;
mod layout;
mod names;
mod piece;
mod records;
mod resync;
mod search;
mod sets;
mod survey;
#[cfg(test)]
mod tests;
pub mod volumes;
mod walk;

use std::sync::Arc;

pub use dump::{Dump, Holding};
pub use index::Stored;
pub use records::Trouble;
use sets::{Located, sort_into_sets};
use survey::{MOST_PIECES, Surveyed};

use crate::damage::WrappingDamage;
use crate::error::{Error, Result};
use crate::source::{PassedOver, Settings, Stream, Streams};

/// How inodes are found. All ways give the same tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// Scan what is small or known to be harmed, and bisect the rest.
    #[default]
    Auto,
    /// Bisect until something is out of place.
    Bisect,
    /// Read every header first.
    Scan,
}

/// The dumps in the streams of `contents`, in the order found. What else turns up is added to it.
pub fn open(contents: &mut Streams, settings: &Settings, search: Search) -> Result<Vec<Dump>> {
    let pieces = find_pieces(contents, settings, search)?;
    let dumps: Vec<Dump> =
        sort_into_sets(pieces.into_iter()).into_iter().filter_map(Dump::new).collect();
    // Only the next volume can show that a dump at the end of a volume is some file's contents.
    let outer: Vec<&Dump> = dumps.iter().filter(|dump| dump.pieces().len() > 1).collect();
    let is_nested = |dump: &Dump| {
        dump.pieces().iter().all(|piece| outer.iter().any(|outer| outer.encloses(piece)))
    };
    let nested: Vec<bool> = dumps.iter().map(is_nested).collect();
    Ok(dumps
        .into_iter()
        .zip(nested)
        .filter_map(|(dump, nested)| (!nested).then_some(dump))
        .collect())
}

fn find_pieces(
    contents: &mut Streams,
    settings: &Settings,
    search: Search,
) -> Result<Vec<Located>> {
    let mut waiting: Vec<Stream> = contents.streams.drain(..).rev().collect();
    let (mut pieces, mut barren) = (Vec::new(), Vec::new());
    while let Some(stream) = waiting.pop() {
        let source = Arc::new(Surveyed::new(stream, search));
        let (stream, survey) = (&source.stream, source.best());
        if survey.pieces.is_empty() {
            barren.push(stream.name.clone());
        }
        if pieces.len() + survey.pieces.len() > MOST_PIECES {
            let limit = format!("there are more than {MOST_PIECES} dumps or volumes");
            return Err(Error::invalid(limit).about(&stream.name));
        }
        if survey.leftovers > 0 {
            match stream.rest(stream.medium.len() - survey.leftovers, settings)? {
                Some(Streams { streams, passed_over, warnings, remarks }) => {
                    waiting.extend(streams.into_iter().rev());
                    contents.passed_over.extend(passed_over);
                    contents.warnings.extend(warnings);
                    contents.remarks.extend(remarks);
                }
                None => contents.passed_over.push(PassedOver {
                    name: stream.name.clone(),
                    size: survey.leftovers,
                    description: "other data after the end of the dump".into(),
                }),
            }
        }
        pieces.extend(Located::all_in(&source, survey));
    }
    if pieces.is_empty() && !barren.is_empty() {
        return Err(Error::invalid("no sound dump header is in it").about(&barren[0]));
    }
    contents
        .warnings
        .extend(barren.iter().map(|name| WrappingDamage::NoSoundHeader.in_source(name)));
    Ok(pieces)
}
