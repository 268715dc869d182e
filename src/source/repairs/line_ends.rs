//! Every LF turned into CR LF, as by `ssh -t`, or by FTP in ASCII mode.
//!
//! The sign is that no LF stands alone. The proof is a trial: the start of the input is peeled both
//! as it is and converted, and the conversion must bring more dump headers into step.

use std::sync::Arc;

use crate::medium::{InMemory, LineEndIndex, Medium, at_most, bytes_at, without_added_crs};
use crate::source::headers::SignatureAt;
use crate::source::layer::Layer;
use crate::source::shape::{MAX_CONVERSIONS, has_lone_lf};
use crate::source::trial::Trials;

/// Enough for a whole block of bzip2.
const SAMPLE_LEN: usize = 2 << 20;
/// Enough for a whole block of lz4's legacy format. Tried if the shorter sample shows no header.
const LONG_SAMPLE_LEN: usize = 9 << 20;

pub fn repair(layer: &Layer, trials: &dyn Trials) -> Option<Layer> {
    if !start_is_converted(layer, trials) {
        return None;
    }
    let build = || LineEndIndex::build(&*layer.medium, &layer.progress("Indexing"));
    let index = layer.slot.cached("line ends", build, |_| true);
    let repaired = layer.unwrapped("LF turned into CR LF", index.open(layer.medium.clone()));
    // A wrapping that holds bytes as they are, as tar does, may have been put on afterwards. Then
    // the repair would break it, and is left until it is off.
    if !trials.has_intact_wrapping(&repaired) && trials.has_intact_wrapping(layer) {
        return None;
    }
    Some(repaired)
}

fn start_is_converted(layer: &Layer, trials: &dyn Trials) -> bool {
    // Nearly any other input shows a lone LF at once.
    for len in [1 << 10, 16 << 10, 128 << 10] {
        if has_lone_lf(&bytes_at(&*layer.medium, 0, len)) {
            return false;
        }
    }
    for len in [SAMPLE_LEN, LONG_SAMPLE_LEN] {
        let mut sample = bytes_at(&*layer.medium, 0, len);
        if has_lone_lf(&sample) || !sample.contains(&b'\n') {
            return false;
        }
        let before = header_score(sample.clone(), layer, trials);
        for _ in 0..MAX_CONVERSIONS {
            sample = without_added_crs(&sample, sample.len());
            let after = header_score(sample.clone(), layer, trials);
            log::debug!("no LF stands alone; headers score {before} as is, {after} without CRs");
            if after > before {
                return true;
            }
            if has_lone_lf(&sample) {
                break;
            }
        }
        if before > 0 || layer.medium.len() <= len as u64 {
            break;
        }
    }
    false
}

/// A point for each sound header in all that `bytes` peel to, and another if it is in step with the
/// one before. A volume in the middle of a large file may have just one header.
fn header_score(bytes: Vec<u8>, like: &Layer, trials: &dyn Trials) -> usize {
    let sample = Layer::new(format!("a sample of {}", like.name), Arc::new(InMemory(bytes)));
    let count = |medium: &dyn Medium| {
        let mut bytes = vec![0; at_most(medium.len(), SAMPLE_LEN)];
        if let Err(flaw) = medium.read_at(0, &mut bytes) {
            bytes.truncate(flaw.range.start as usize);
        }
        let headers: Vec<_> = SignatureAt::all_in(0, &bytes).collect();
        headers.len() + headers.windows(2).filter(|pair| pair[0].is_in_step_with(pair[1])).count()
    };
    trials.peel(sample).dumps.iter().map(|dump| count(&*dump.medium)).sum()
}
