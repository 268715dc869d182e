//! Joining the parts of each Amanda image, without their headers.

use std::collections::BTreeMap;

use super::attempts::{self, Chain, Found, MAX_RIVALS};
use super::header::{self, Header, ImageName, Part, USUAL_LEN};
use crate::damage::WrappingDamage;
use crate::error::{Error, Result};
use crate::medium::{UNKNOWN_GAP, slice};
use crate::source::checksum::Checksum;
use crate::source::layer::{Layer, Segment, Stage};
use crate::source::workspace::Workspace;

/// A longer run of missing parts gets a lost range of just one part's length.
const MAX_MISSING: u64 = 16;

/// Puts each image in the place of its first part.
pub fn join(layers: Vec<Layer>, work: &mut Workspace) -> Result<Vec<Layer>> {
    let (mut done, mut by_name) = (Vec::new(), BTreeMap::<ImageName, Vec<_>>::new());
    for (index, layer) in layers.into_iter().enumerate() {
        if matches!(layer.stage, Stage::AmandaPart)
            && let Header::Part(part) = Header::read(&*layer.medium)
        {
            by_name.entry(part.image.clone()).or_default().push((index, layer, part));
        } else if matches!(layer.stage, Stage::AmandaPart) {
            return Err(
                Error::invalid(WrappingDamage::ChangedSinceRead.to_string()).about(&layer.name)
            );
        } else {
            done.push((index, layer));
        }
    }
    for parts in by_name.into_values() {
        let chains = attempts::sort(without_headers(parts));
        for chain in &chains {
            let copy = |part: &Found, of: &str| (part.index, part.layer.clone().into_copy_of(of));
            done.extend(chain.replaced.iter().map(|(part, used)| copy(part, used)));
            match original_of(chain, &chains) {
                Some(original) => {
                    done.extend(chain.parts().map(|part| copy(part, &original.layer.name)))
                }
                None => {
                    done.extend(join_chain(chain, work).map(|image| (chain.first().index, image)))
                }
            }
        }
    }
    done.sort_by_key(|&(index, _)| index);
    Ok(done.into_iter().map(|(_, layer)| layer).collect())
}

/// Numbers the parts, and finds where the header of each ends.
fn without_headers(parts: Vec<(usize, Layer, Part)>) -> Vec<Found> {
    let known_parts = parts.iter().map(|(.., part)| part.known_parts).max().unwrap_or(0);
    let measure = |layer: &Layer, part: &Part| match part.number {
        Some(1) => header::measured_len(&*layer.medium),
        _ => None,
    };
    // Only a first part shows its header's length. Parts that state the same length share it.
    let measured: BTreeMap<u64, u64> = parts
        .iter()
        .filter_map(|(_, layer, part)| Some((part.stated_len, measure(layer, part)?)))
        .collect();
    let found = |(index, layer, part): (usize, Layer, Part)| {
        let padding_end = header::padding_end(&*layer.medium);
        let lens = [
            measure(&layer, &part),
            measured.get(&part.stated_len).copied(),
            Some(part.stated_len),
        ];
        let header_len =
            lens.into_iter().flatten().find(|&len| len <= padding_end).unwrap_or(USUAL_LEN);
        let number = part.number.unwrap_or_else(|| last_chunk_number(&layer, known_parts));
        log::debug!("{}: Amanda part {number}, with a header of {header_len} bytes", layer.name);
        Found { index, payload: layer.bytes_from(header_len), layer, part, number }
    };
    parts.into_iter().map(found).collect()
}

/// The last chunk on a holding disk has its number only in its file's name.
fn last_chunk_number(chunk: &Layer, known_parts: u64) -> u64 {
    let name = chunk.origin.file.as_deref().map(|file| file.as_os_str().as_encoded_bytes());
    let by_name = name.and_then(header::chunk_suffix).filter(|&suffix| suffix < known_parts + 1000);
    by_name.map_or(0, |suffix| suffix + 1).max(known_parts).max(2)
}

/// The part that `chain` begins by repeating, if it is only spare copies of another's later parts.
fn original_of<'a>(chain: &Chain, chains: &'a [Chain]) -> Option<&'a Found> {
    let first = chain.first();
    if first.number == 1 {
        return None;
    }
    let mut others =
        chains.iter().take(MAX_RIVALS).filter(|other| other.first().number < first.number);
    others.find_map(|other| {
        let original = |part: &Found| {
            other
                .parts()
                .find(|rival| rival.payload.len() >= part.payload.len() && rival.repeats(part))
        };
        if chain.parts().all(|part| original(part).is_some()) { original(first) } else { None }
    })
}

fn join_chain(chain: &Chain, work: &mut Workspace) -> Option<Layer> {
    let first_layer = &chain.first().layer;
    let (mut segments, mut expected, mut part_len) = (Vec::new(), 1, UNKNOWN_GAP);
    let mut is_complete = true;
    for found in chain.parts() {
        if found.number > expected {
            let missing = found.number - expected;
            let len = if missing <= MAX_MISSING { part_len * missing } else { part_len };
            let cause =
                WrappingDamage::AmandaPartsMissing { first: expected, last: found.number - 1 };
            work.warn(first_layer, [cause.clone()]);
            segments.push(Segment::Gap { len, cause });
            is_complete = false;
        }
        (expected, part_len) = (found.number + 1, found.payload.len().max(UNKNOWN_GAP));
        segments.push(Segment::Layer(Box::new(Layer {
            medium: found.payload.clone(),
            ..found.layer.clone()
        })));
    }
    let known_parts = chain.parts().map(|found| found.part.known_parts).max()?;
    if known_parts >= expected {
        work.warn(
            first_layer,
            [WrappingDamage::AmandaPartsMissing { first: expected, last: known_parts }],
        );
        is_complete = false;
    }
    let name = match chain.parts().count() {
        1 => "Amanda".into(),
        count => format!("Amanda, {count} parts"),
    };
    let mut image = Layer::join(segments, &name)?;
    match chain.parts().find_map(|found| found.part.crc) {
        Some(_) if !is_complete => {}
        Some(crc) if image.medium.len() < crc.len => {
            work.warn(
                &image,
                [WrappingDamage::AmandaImageShort { missing: crc.len - image.medium.len() }],
            );
        }
        Some(crc) => {
            // A tape pads the last block.
            image.medium = slice(&image.medium, 0..crc.len);
            work.check(&mut image, Checksum::Amanda(crc.value));
        }
        None => {}
    }
    Some(image)
}
