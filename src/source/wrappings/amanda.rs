//! Amanda's header, and joining the parts of one image.

use std::collections::BTreeMap;

use bstr::ByteSlice;

use super::{Detected, Peeled, Wrapping};
use crate::damage::{Damage, WrappingDamage};
use crate::error::Result;
use crate::medium::{UNKNOWN_GAP, bytes_at, is_zeros, slice};
use crate::source::foreign::{AMANDA_LABEL, ENCRYPTED_AMANDA};
use crate::source::layer::{Layer, Segment, Stage};
use crate::source::peel::Peeler;
use crate::source::shape::{self, HEADER_LEN};

const USUAL_LEN: u64 = 32 << 10;
/// On a tape with longer blocks, the header fills one.
const LONGEST_LEN: u64 = 16 << 20;
const MAGIC: &[u8] = b"AMANDA: ";

/// Date, host, disk and level: what the parts of an image have in common.
type Image = Vec<Vec<u8>>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    image: Image,
    /// From 1. `None` for the last chunk on a holding disk, which does not tell.
    number: Option<u64>,
    /// How many parts there are at least.
    known_parts: u64,
}

#[derive(Debug)]
struct Amanda;

pub fn detect(head: &[u8]) -> Detected {
    if head.starts_with(MAGIC) { Some(Box::new(Amanda)) } else { None }
}

impl Wrapping for Amanda {
    fn peel(&self, layer: &Layer, _: &mut Peeler) -> Result<Peeled> {
        Ok(examine(layer.clone()).into())
    }
}

pub fn find_start(bytes: &[u8]) -> Option<usize> {
    bytes.find(MAGIC)
}

/// Splits at spaces, but not within quotes.
fn words(line: &[u8]) -> Vec<&[u8]> {
    let (mut quoted, mut escaped) = (false, false);
    let words = line.split(|&byte| {
        quoted ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        byte == b' ' && !quoted
    });
    words.filter(|word| !word.is_empty()).collect()
}

fn integer(text: &[u8]) -> Option<u64> {
    text.to_str().ok()?.parse::<u32>().ok().map(u64::from)
}

/// Chunks after the first are named `IMAGE.1`, `IMAGE.2` and so on.
fn chunk_suffix(name: &[u8]) -> Option<u64> {
    integer(name.strip_suffix(b".tmp").unwrap_or(name).rsplit_once_str(".")?.1)
}

/// Reads the header that `layer` begins with.
fn examine(layer: Layer) -> Layer {
    let text = bytes_at(&*layer.medium, 0, USUAL_LEN as usize);
    let text = text.split(|&byte| byte == 0).next().unwrap_or_default();
    let words = words(text.lines().next().unwrap_or_default());
    let [_, kind @ (b"FILE" | b"SPLIT_FILE" | b"CONT_FILE"), date, host, disk, ref fields @ ..] =
        words[..]
    else {
        // Files copied off a tape may have been joined, the label first.
        let len = header_len(&layer);
        if len < layer.medium.len()
            && shape::has_signature(&bytes_at(&*layer.medium, len, HEADER_LEN))
        {
            return layer.unwrapped("Amanda tape label", layer.bytes_from(len));
        }
        return Layer { stage: Stage::Foreign(AMANDA_LABEL), ..layer };
    };
    let field = |name: &[u8]| fields.windows(2).find(|pair| pair[0] == name).map(|pair| pair[1]);
    if field(b"crypt").is_some_and(|it| it != b"N") {
        return Layer { stage: Stage::Foreign(ENCRYPTED_AMANDA), ..layer };
    }
    let next_chunk =
        text.lines().find_map(|line| chunk_suffix(line.strip_prefix(b"CONT_FILENAME=")?));
    let (number, known_parts) = match field(b"part").and_then(|part| part.split_once_str("/")) {
        Some((number, total)) if kind == b"SPLIT_FILE" => {
            (integer(number), integer(total).unwrap_or(0))
        }
        _ if kind == b"CONT_FILE" => (next_chunk, next_chunk.map_or(0, |next| next + 1)),
        _ => (Some(1), next_chunk.map_or(1, |_| 2)),
    };
    let image = [date, host, disk, field(b"lev").unwrap_or_default()].map(<[u8]>::to_vec).into();
    Layer { stage: Stage::AmandaPart(Header { image, number, known_parts }), ..layer }
}

/// Only the first part shows it, since a later one may begin with zeros.
fn header_len(first: &Layer) -> u64 {
    let lens = std::iter::successors(Some(USUAL_LEN), |len| Some(len * 2));
    let mut heads = lens
        .take_while(|&len| len <= LONGEST_LEN)
        .map(|len| (len, bytes_at(&*first.medium, len, HEADER_LEN)));
    let payload = heads.find(|(_, head)| !is_zeros(head));
    payload.filter(|(_, head)| shape::has_signature(head)).map_or(USUAL_LEN, |(len, _)| len)
}

/// Puts each image, without its headers, in the place of its first part.
pub fn join(layers: Vec<Layer>, warnings: &mut Vec<Damage>) -> Vec<Layer> {
    let mut groups: Vec<(Option<Image>, Vec<Layer>)> = Vec::new();
    for layer in layers {
        let image = header_of(&layer).map(|header| header.image.clone());
        match groups.iter_mut().find(|(other, _)| image.is_some() && *other == image) {
            Some((_, parts)) => parts.push(layer),
            None => groups.push((image, vec![layer])),
        }
    }
    let whole = |(image, mut parts): (Option<_>, Vec<Layer>)| match image {
        Some(_) => join_image(parts, warnings),
        None => parts.pop(),
    };
    groups.into_iter().filter_map(whole).collect()
}

fn header_of(layer: &Layer) -> Option<&Header> {
    match &layer.stage {
        Stage::AmandaPart(header) => Some(header),
        _ => None,
    }
}

fn join_image(parts: Vec<Layer>, warnings: &mut Vec<Damage>) -> Option<Layer> {
    let known_parts = parts.iter().filter_map(header_of).map(|it| it.known_parts).max()?;
    let sources = parts.iter().flat_map(|part| part.sources.clone()).collect();
    let mut numbered = BTreeMap::new();
    for part in parts {
        let by_name =
            || chunk_suffix(part.file.as_ref()?.as_os_str().as_encoded_bytes()).map(|it| it + 1);
        let last_chunk =
            || by_name().filter(|&it| it < known_parts + 1000).unwrap_or(0).max(known_parts).max(2);
        let number = header_of(&part)?.number.unwrap_or_else(last_chunk);
        // A part that met the end of a tape is written again, whole, on the next.
        if numbered.get(&number).is_none_or(|other: &Layer| other.medium.len() < part.medium.len())
        {
            numbered.insert(number, part);
        }
    }
    let skip = numbered.get(&1).map_or(USUAL_LEN, header_len);
    let (count, last) = (numbered.len(), *numbered.last_key_value()?.0);
    let name = numbered.first_key_value()?.1.name.clone();
    let mut missing = |first: u64, last: u64| {
        let cause = WrappingDamage::AmandaPartsMissing { first, last };
        warnings.push(cause.clone().in_source(&name));
        cause
    };
    let (mut segments, mut expected, mut part_len) = (Vec::new(), 1, UNKNOWN_GAP);
    for (number, part) in numbered {
        if number > expected {
            // Parts are of one length, but a long run of missing ones is not worth standing in for.
            let len = part_len * Some(number - expected).filter(|&it| it <= 16).unwrap_or(1);
            segments.push(Segment::Gap { len, cause: missing(expected, number - 1) });
        }
        let medium = slice(&part.medium, skip..part.medium.len());
        (expected, part_len) = (number + 1, medium.len().max(UNKNOWN_GAP));
        segments.push(Segment::Layer(Layer { medium, ..part }));
    }
    if known_parts > last {
        missing(last + 1, known_parts);
    }
    let wrapping = if count == 1 { "Amanda".into() } else { format!("Amanda, {count} parts") };
    Some(Layer { sources, ..Layer::join(segments, &wrapping)? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_disk_name_is_one_word() {
        let expected: [&[u8]; 4] = [b"host", br#""/my \" part 1/2""#, b"lev", b"0"];
        assert_eq!(words(br#"host "/my \" part 1/2"  lev 0"#), expected);
    }
}
