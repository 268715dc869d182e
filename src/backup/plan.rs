//! Which dumps a full recovery needs, by the record in dumpdates, and which of them are at hand.

use bstr::ByteSlice;

use super::{FileSystem, State};
use crate::format::Label;
use crate::format::dumpdates::Recorded;

/// A dump that a recovery needs.
pub struct Need<'a> {
    pub recorded: &'a Recorded,
    pub given: Option<&'a State>,
}

impl Need<'_> {
    pub fn is_met(&self) -> bool {
        self.given.is_some_and(|state| state.dump.inventory().has_all_volumes)
    }
}

/// The full dump first, then each that builds on it. Empty if dumpdates doesn't know the device.
pub fn needs<'a>(file_system: &'a FileSystem, recorded: &'a [Recorded]) -> Vec<Need<'a>> {
    let labels = || file_system.states.iter().map(|state| &state.dump.label);
    let is_ours = |line: &&Recorded| labels().any(|label| names_same_device(line, label));
    let by_name = recorded.iter().filter(is_ours).max_by_key(|line| line.date.seconds());
    // The oldest formats name no device, and a device may go by another name. Then a date decides.
    let by_date = || recorded.iter().find(|line| labels().any(|label| is_same_dump(line, label)));
    let Some(Recorded { device, .. }) = by_name.or_else(by_date) else { return Vec::new() };
    let mut lines: Vec<&Recorded> =
        recorded.iter().filter(|line| line.device == *device || is_ours(line)).collect();
    lines.sort_by_key(|line| (line.date.seconds(), line.level));

    let mut needs: Vec<Need<'a>> = Vec::new();
    for line in lines.into_iter().rev() {
        if needs.last().is_none_or(|later| line.level < later.recorded.level) {
            needs.push(Need { recorded: line, given: given(file_system, line, needs.last()) });
        }
    }
    needs.reverse();
    needs
}

/// A date with no zone can fit several dumps. The one that the next builds on is preferred.
fn given<'a>(
    file_system: &'a FileSystem,
    line: &Recorded,
    later: Option<&Need<'_>>,
) -> Option<&'a State> {
    let base_date = later.and_then(|later| later.given).map(|later| later.dump.label.base_date);
    let base_date = base_date.filter(|&date| line.zone_if_at(date).is_some());
    file_system.states.iter().rfind(|state| {
        let label = &state.dump.label;
        is_same_dump(line, label) && base_date.is_none_or(|date| date == label.date)
    })
}

fn is_same_dump(line: &Recorded, label: &Label) -> bool {
    let is_same_level = label.level.map_or(line.level > 0, |level| level == line.level);
    is_same_level && line.zone_if_at(label.date).is_some()
}

fn names_same_device(line: &Recorded, label: &Label) -> bool {
    // Solaris and the BSDs have a raw and a block name for each disk.
    let cooked =
        |device: &[u8]| device.replacen("/rdsk/", "/dsk/", 1).replacen("/dev/r", "/dev/", 1);
    !label.device.is_empty() && cooked(&line.device) == cooked(&label.device)
        || line.device == label.file_system
}
