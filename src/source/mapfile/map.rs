//! One map: its text, and the flaws that it stands for.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use super::command_line::CommandLine;
use crate::damage::{Damage, WrappingDamage};
use crate::error::{Error, Result};
use crate::medium::unpack::Compression;
use crate::medium::{Flaw, Flaws, bytes_at};
use crate::source::headers::HEADER_LEN;
use crate::source::layer::Layer;
use crate::source::shape;
use crate::text::{Decoded, Escaped};

const MAX_LEN: u64 = 32 << 20;
const HINT: &str = "give the map as ddrescue wrote it: lines such as `0x00000000  0x00010000  +`";

const SHIFT_HINT: &str = "if ddrescue was run with -i or -o, shift the map: `ddrescuelog --shift -i IPOS -o OPOS MAP > NEW`";

pub struct Map {
    pub name: String,
    pub(super) command_line: CommandLine,
    /// By position in the rescued device, in order, each with whether it was rescued.
    blocks: Vec<(Range<u64>, bool)>,
}

impl Map {
    pub fn read(path: &Path) -> Result<Self> {
        let name = Escaped::path(path).to_string();
        let mut saved = Vec::new();
        let file = File::open(path).and_then(|file| file.take(MAX_LEN + 1).read_to_end(&mut saved));
        if file.map_err(|error| Error::io(&name, error))? as u64 > MAX_LEN {
            let message =
                format!("over {} MiB, which is too large for a ddrescue map", MAX_LEN >> 20);
            return Err(Error::invalid(message).about(name).with_hint(HINT));
        }
        Self::parse(name, &saved).map_err(|error| error.with_hint(HINT))
    }

    fn parse(name: String, saved: &[u8]) -> Result<Self> {
        let mut blocks: Vec<(Range<u64>, bool)> = Vec::new();
        let (mut may_be_status, mut command_line) = (true, CommandLine::default());
        for line in Decoded::new(saved).lines() {
            let text = String::from_utf8_lossy(line.text);
            let uncommented = text.split('#').next().unwrap_or_default();
            let mistake = |what: &str| {
                let shown = Escaped(&line.text[..line.text.len().min(60)]);
                Error::invalid(format!("{name}:{}: {what}: `{shown}`", line.number))
            };
            if let Some(words) =
                text.trim_start_matches(['#', ' ', '\t']).strip_prefix("Command line:")
            {
                command_line = CommandLine::parse(words)
                    .ok_or_else(|| mistake("its -i or -o is no number"))?;
            }
            match uncommented.split_whitespace().collect::<Vec<_>>()[..] {
                [] if text.contains('\r') => {
                    return Err(mistake("its lines end in a bare carriage return"));
                }
                [] => continue,
                // Where ddrescue itself had got to.
                [at, "?" | "*" | "/" | "-" | "F" | "G" | "+", ref pass @ ..]
                    if may_be_status && pass.len() <= 1 && number(at).is_some() => {}
                [at, len, status @ ("?" | "*" | "/" | "-" | "+")] => {
                    let range = number(at).and_then(|at| Some(at..at.checked_add(number(len)?)?));
                    let range = range.ok_or_else(|| mistake("not a position and a size"))?;
                    if blocks.last().is_some_and(|(last, _)| last.end > range.start) {
                        return Err(mistake("it overlaps the line before"));
                    }
                    blocks.push((range, status == "+"));
                }
                _ => return Err(mistake("not a line of a ddrescue map")),
            }
            may_be_status = false;
        }
        if blocks.is_empty() {
            return Err(Error::invalid(format!("{name}: the ddrescue map lists no blocks")));
        }
        Ok(Self { name, command_line, blocks })
    }

    /// An image may have been compressed since its rescue. Then more was rescued than the file holds,
    /// and the map is given back, to be applied to what the file unpacks to.
    pub fn attach(self, image: &mut Layer, warnings: &mut Vec<Damage>) -> Result<Option<Self>> {
        let shift = self.command_line.shift;
        log::debug!("{}: its positions are shifted by {shift} in {}", self.name, image.name);
        let mut rescued =
            self.blocks.iter().filter(|(_, is_rescued)| *is_rescued).map(|(range, _)| range);
        let first = rescued.clone().next().map_or(0, |range| i128::from(range.start) + shift);
        let end = rescued.next_back().map_or(0, |range| i128::from(range.end) + shift);
        let is_larger = end > i128::from(image.medium.len());
        let head = bytes_at(&*image.medium, 0, HEADER_LEN);
        if is_larger && Compression::of(&head).is_some() {
            return Ok(Some(self));
        }
        if let Some(sign) = self.sign_of_other_offset(image, first, is_larger) {
            let message = format!("the map's positions do not fit {}: {sign}", image.name);
            return Err(Error::invalid(message).about(&self.name).with_hint(SHIFT_HINT));
        }
        self.apply(image, warnings);
        Ok(None)
    }

    /// The heading shows only the last run of ddrescue, and may have been deleted. `first` is where
    /// the first rescued byte would lie.
    fn sign_of_other_offset(
        &self,
        image: &Layer,
        first: i128,
        is_larger: bool,
    ) -> Option<&'static str> {
        let begins_with_data = shape::has_signature(&bytes_at(&*image.medium, 0, HEADER_LEN));
        if first > 0 && is_larger && begins_with_data {
            return Some("the image begins where the map has rescued nothing, and is shorter");
        }
        // An image written with `-o` is longer than its map by as much as it has zeros in front.
        let listed = self.blocks.last().map_or(0, |(range, _)| self.in_image(range.end));
        let surplus = image.medium.len().saturating_sub(listed);
        let begins_there = || shape::has_signature(&bytes_at(&*image.medium, surplus, HEADER_LEN));
        if surplus > 0 && !begins_with_data && self.command_line.shift == 0 && begins_there() {
            return Some("the image is longer than the map by just what precedes its data");
        }
        None
    }

    fn in_image(&self, position: u64) -> u64 {
        (i128::from(position) + self.command_line.shift).clamp(0, u64::MAX.into()) as u64
    }

    pub fn apply(&self, image: &mut Layer, warnings: &mut Vec<Damage>) {
        let flaws = self.flaws(image.medium.len(), warnings);
        image.slot = image.slot.within(format!("{flaws:?}"));
        image.medium = flaws.over(image.medium.clone());
    }

    /// All of an image of `len` bytes that is not listed as rescued.
    fn flaws(&self, len: u64, warnings: &mut Vec<Damage>) -> Flaws {
        // What `-o` left in front of the rescue was never on the device, so nothing is lost there.
        let (mut flaws, mut end, mut unlisted) = (Flaws::default(), self.in_image(0).min(len), 0);
        let shifted = |(range, is_rescued): &(Range<u64>, bool)| {
            (self.in_image(range.start)..self.in_image(range.end), *is_rescued)
        };
        for (range, is_rescued) in self.blocks.iter().map(shifted).chain([(len..len, true)]) {
            let range = range.start.min(len)..range.end.min(len);
            unlisted += range.start - end;
            flaws.push(Flaw::lost(end..range.start, WrappingDamage::NotInMap));
            end = range.end;
            if !is_rescued {
                flaws.push(Flaw::lost(range, WrappingDamage::NotRescued));
            }
        }
        if unlisted > 0 {
            warnings.push(WrappingDamage::MapIncomplete { unlisted }.in_source(&self.name));
        }
        flaws
    }
}

/// As C writes integers.
pub fn number(text: &str) -> Option<u64> {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => u64::from_str_radix(text, if text.starts_with('0') { 8 } else { 10 }).ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lost(text: &str, len: u64) -> Result<(Vec<Range<u64>>, usize)> {
        let mut warnings = Vec::new();
        let flaws = Map::parse("map".into(), text.as_bytes())?.flaws(len, &mut warnings);
        Ok((flaws.as_slice().iter().map(|flaw| flaw.range.clone()).collect(), warnings.len()))
    }

    #[test]
    fn every_status_but_finished_is_lost() {
        let text = "\u{feff}# Mapfile\r\n0x10 + 1\r\n0 0x10 +\r\n16 010 - # bad\r\n24 8 ?\r\n32 8 +\r\n40 99 /";
        assert_eq!(lost(text, 50).unwrap(), (vec![16..32, 40..50], 0));
    }

    #[test]
    fn what_is_not_listed_is_lost_with_a_warning() {
        assert_eq!(lost("0 +\n10 10 +\n", 30).unwrap(), (vec![0..10, 20..30], 1));
    }

    #[test]
    fn a_mistake_names_its_line() {
        let message = |text| lost(text, 30).unwrap_err().to_string();
        assert_eq!(message("0 +\n0 10 +\n5 9 -"), "map:3: it overlaps the line before: `5 9 -`");
        assert_eq!(message("0 +\n0 1O +"), "map:2: not a position and a size: `0 1O +`");
        assert_eq!(message("0 +\n0 +"), "map:2: not a line of a ddrescue map: `0 +`");
        assert_eq!(message("# nothing"), "map: the ddrescue map lists no blocks");
    }
}
