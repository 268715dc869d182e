//! Every LF turned into CR LF, as by `ssh -t`, or by FTP in ASCII mode.
//!
//! The sign is that no LF stands alone. The proof is a trial: the start of the input is peeled both
//! as it is and converted, and the conversion must bring more dump headers into step.

use std::sync::Arc;

use crate::error::Result;
use crate::medium::{InMemory, LineEndIndex, Medium, at_most, bytes_at, without_added_crs};
use crate::source::headers::HeaderAt;
use crate::source::layer::Layer;
use crate::source::peel::Peeler;
use crate::source::wrappings::{Detected, Peeled, Wrapping};

/// Enough for a whole block of bzip2.
const SAMPLE_LEN: usize = 2 << 20;

#[derive(Debug)]
struct AddedCrs;

pub fn detect(layer: &Layer, peeler: &Peeler) -> Detected {
    let mut sample = Vec::new();
    // Nearly any other input shows a lone LF at once.
    for len in [1 << 10, 16 << 10, 128 << 10, SAMPLE_LEN] {
        sample = bytes_at(&*layer.medium, 0, len);
        if memchr::memchr_iter(b'\n', &sample).any(|at| !sample[..at].ends_with(b"\r")) {
            return None;
        }
    }
    let converted = without_added_crs(&sample, sample.len());
    if converted.len() == sample.len() {
        return None;
    }
    let [before, after] = [sample, converted].map(|bytes| header_score(bytes, layer, peeler));
    log::debug!("no LF stands alone; the headers score {before} as it is, {after} without the CRs");
    if after > before { Some(Box::new(AddedCrs)) } else { None }
}

/// A point for each sound header in all that `bytes` peel to, and another if it is in step with the
/// one before. A volume in the middle of a large file may have just one header.
fn header_score(bytes: Vec<u8>, like: &Layer, peeler: &Peeler) -> usize {
    let sample = Layer::new(format!("a sample of {}", like.name), Arc::new(InMemory(bytes)));
    let count = |medium: &dyn Medium| {
        let mut bytes = vec![0; at_most(medium.len(), SAMPLE_LEN)];
        if let Err(flaw) = medium.read_at(0, &mut bytes) {
            bytes.truncate(flaw.range.start as usize);
        }
        let headers: Vec<_> = HeaderAt::all_in(0, &bytes).collect();
        headers.len() + headers.windows(2).filter(|pair| pair[0].is_in_step_with(pair[1])).count()
    };
    peeler.trial(sample).dumps.iter().map(|it| count(&*it.medium)).sum()
}

impl Wrapping for AddedCrs {
    fn peel(&self, layer: &Layer, _: &mut Peeler) -> Result<Peeled> {
        let build = || LineEndIndex::build(&*layer.medium, &layer.progress("Indexing"));
        let index = layer.slot.cached("line ends", build, |_| true);
        Ok(layer.unwrapped("LF turned into CR LF", index.open(layer.medium.clone())).into())
    }
}
