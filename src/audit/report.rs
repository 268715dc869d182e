//! What a comparison says of each name.

use super::differences::{Difference, EntryComparison};
use super::entry::ManifestEntry;
use super::side::{EntryPair, Side, both};
use super::unread::{UnreadPart, problem};
use crate::error::Result;
use crate::policy::bart::{Checks, Keyword, Keywords, Reading, name};
use crate::text::Escaped;

pub enum Change<'a> {
    /// [`Keyword::Add`] or [`Keyword::Delete`].
    Presence(Keyword),
    /// At least one.
    Differences(Vec<Difference<'a>>),
}

pub enum Reported<'a> {
    /// `name` is encoded. `problems` says what could not be read of it.
    Path { name: &'a [u8], change: Change<'a>, problems: Vec<String> },
    /// Something could not be read, and there is no line of the report to show it.
    Problem(String),
    /// It is no difference, but the report may mislead without it.
    Advice(String),
}

/// What is compared for a name. The program goes by the control's type alone. By the page, a file
/// is still tracked when a directory takes its place, or the other way round.
pub fn in_force(checks: &mut Checks, entries: [Option<&ManifestEntry>; 2]) -> Keywords {
    let counted = if checks.reading() == Reading::Page { 2 } else { 1 };
    let mut keywords = Keywords::NONE;
    for entry in entries.into_iter().flatten().take(counted) {
        keywords = keywords.with(checks.in_force(entry.name(), entry.letter() == b'D'));
        if entry.is_lost() {
            keywords = keywords.with(checks.in_force(entry.name(), true));
        }
    }
    keywords
}

pub fn report(
    sides: &[Side; 2],
    mut checks: Checks,
    mut found: impl FnMut(Reported<'_>) -> Result<()>,
) -> Result<()> {
    let reading = checks.reading();
    let narrow = sides.each_ref().map(|side| side.manifest().is_some());
    let mut unreported = sides.each_ref().map(|side| side.unread().clone());
    let mut stale = StaleTypes::default();
    for pair in both(sides)? {
        let pair = pair?;
        let entries = pair.entries.each_ref().map(Option::as_ref);
        let Some(name) = entries[0].or(entries[1]).map(ManifestEntry::name) else { continue };
        let unread = unreported.each_mut().map(|unread| unread.remove(name).unwrap_or_default());
        if entries[0] == entries[1] && unread.iter().all(|parts| parts.is_empty()) {
            continue;
        }
        let keywords = in_force(&mut checks, entries);
        let (mut unknown, mut problems) = (Keywords::NONE, Vec::new());
        for (side, parts) in sides.iter().zip(unread) {
            for (part, why) in parts.into_iter().filter(|(part, _)| part.matters_to(keywords)) {
                unknown = unknown.with(Keywords::only(part.keyword()));
                problems.push(problem(side.name(), name, part, &why));
            }
        }
        let taken_for_directory =
            if reading == Reading::Illumos { stale.meet(&pair) } else { None };
        let change = if let [Some(control), Some(test)] = entries {
            let all =
                EntryComparison { control, test, reading, narrow }.differences(keywords, unknown);
            (!all.is_empty()).then_some(Change::Differences(all))
        } else {
            let keyword = if entries[0].is_none() { Keyword::Add } else { Keyword::Delete };
            let applied = taken_for_directory
                .map_or(keywords, |is_directory| checks.in_force(name, is_directory));
            if keywords.has(keyword) && !applied.has(keyword) {
                found(Reported::Advice(StaleTypes::omission(name, keyword)))?;
            }
            applied.has(keyword).then_some(Change::Presence(keyword))
        };
        match change {
            Some(change) => found(Reported::Path { name, change, problems })?,
            None => problems.into_iter().try_for_each(|said| found(Reported::Problem(said)))?,
        }
    }
    // What is left are directories that are walked through, but have no entry of their own.
    for (side, unread) in sides.iter().zip(unreported) {
        for (name, parts) in &unread {
            if let Some(why) = parts.get(&UnreadPart::Names) {
                found(Reported::Problem(problem(side.name(), name, UnreadPart::Names, why)))?;
            }
        }
    }
    Ok(())
}

/// Once one manifest has run out, the program looks up the rest of the other under the type that it
/// saw there at the last difference. This is whether that was a directory, for each side.
#[derive(Default)]
struct StaleTypes([bool; 2]);

impl StaleTypes {
    /// Call it at each difference. Past the end of one side, it tells whether the program takes the
    /// other's entry for a directory.
    fn meet(&mut self, pair: &EntryPair) -> Option<bool> {
        match pair.heads {
            [Some(_), None] => Some(self.0[0]),
            [None, Some(_)] => Some(self.0[1]),
            heads => {
                self.0 = heads.map(|letter| letter == Some(b'D'));
                None
            }
        }
    }

    fn omission(encoded: &[u8], keyword: Keyword) -> String {
        format!(
            "{}: illumos bart mistakes the type of the last entries of a manifest, and so does not \
             report this `{}`; --bart-as page does",
            Escaped(&name::decode(encoded)),
            keyword.name()
        )
    }
}
