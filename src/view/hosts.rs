//! What a mount of hosts shows, as one [`Place`], so that it can follow a folder's new dumps.
//!
//! ```text
//! /alpha/home                              the state shown
//! /.dumpfs/days/2026-12-22/alpha/home      the state at the end of that day
//! /.dumpfs/dumps/alpha/home/NAME           each state
//! /.dumpfs/versions/alpha/home             each version of each file
//! ```

use jiff::tz::TimeZone;

use super::attribute_files::AttributeFiles;
use super::places::Place;
use super::synthetic::Report;
use super::versions::Versions;
use super::{Readers, Reports};
use crate::backup::{self, Backup, State};
use crate::file::Timestamp;
use crate::tree::SharedTree;

/// `overlay` takes the place of the backup's own files. No dump is opened.
pub fn describe(
    backup: &Backup,
    overlay: Option<SharedTree>,
    hidden_name: &str,
    reports: Reports,
    readers: Readers,
) -> Place {
    let mut root = Place::default();
    let show = |parent: &mut Place, path: &[u8], state: &State, tree: SharedTree| {
        parent.at(path, state.dump.label.date).show(tree, state.identity());
    };
    match overlay {
        Some(overlay) => root.show(overlay, Vec::new()),
        None => {
            for each in backup.file_systems() {
                show(&mut root, &each.top, &each.shown, each.shown.tree());
            }
        }
    }

    let newest = backup.file_systems().iter().map(|each| each.shown.dump.label.date).max();
    let seconds = newest.unwrap_or(0);
    let time = Timestamp { seconds, nanoseconds: 0 };
    let hidden = root.at(hidden_name.as_bytes(), seconds);
    hidden.is_hidden = true;
    // Unlike that of a few archives, the size of this text takes every dump to work out.
    hidden.at(b"info", seconds).show_file(Report::costly(time, reports.info));
    hidden.at(b"damage", seconds).show_file(Report::costly(time, reports.damage));
    for each in backup.file_systems() {
        let attributes = AttributeFiles::shared(each.shown.tree(), readers);
        show(hidden.at(b"attributes", seconds), &each.top, &each.shown, attributes);
        let every_dump = each.states.iter().flat_map(State::identity).collect();
        let versions = hidden.at(b"versions", seconds).at(&each.top, each.shown.dump.label.date);
        versions.show(Versions::shared(each), every_dump);
    }

    let days = backup::days(backup.states.iter(), &TimeZone::system());
    let names = Vec::from_iter(days.iter().map(|(day, _)| day.to_string()));
    for each in backup.all_file_systems() {
        let dumps = hidden.at(b"dumps", seconds).at(&each.top, each.shown.dump.label.date);
        for state in each.states.iter() {
            show(dumps, state.name.as_bytes(), state, state.tree());
        }
        for (name, state) in names.iter().zip(each.at_each(days.iter().map(|&(_, end)| end))) {
            let Some(state) = state else { continue };
            let day = hidden.at(b"days", seconds).at(name.as_bytes(), state.dump.label.date);
            show(day, &each.top, state, state.tree());
        }
    }
    root
}
