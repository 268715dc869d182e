//! Reading all of a backup, to say what is damaged.
//!
//! Each file system takes one pass over the files of the state shown, and a scan of every header of
//! every dump. The files come first: slow storage keeps the headers that go by, so the scan then
//! fetches nothing and moves no tape. But a scan that finds damage may judge any file differently,
//! so what was read before it counts only if it finds none.

mod files;
mod filler;
mod report;

use files::Checked;
pub use report::{Problem, Report, Totals};

use crate::archive::Dump;
use crate::backup::{Backup, FileSystem, State};
use crate::damage::Code;
use crate::error::Result;
use crate::progress::Progress;

pub fn verify(backup: &Backup) -> Result<Report> {
    let (mut report, mut of_files) = (Report::default(), Report::default());
    report.remarks.extend(backup.source_remarks.iter().map(ToString::to_string));
    report.remarks.extend(backup.unused_full_dumps());
    report.remarks.extend(backup.left_out().iter().map(ToString::to_string));
    for file_system in backup.file_systems() {
        check_files(file_system, &mut of_files)?;
        file_system
            .states
            .iter()
            .for_each(|state| check_dump(backup, file_system, state, &mut report));
    }
    // An index's checksums come last, since reading the files has compared most of them.
    let mismatches = backup.deferred_checksums.iter().filter_map(|checksum| checksum.check());
    let failed = backup.failed_dumps().into_iter().map(|failed| failed.damage());
    let of_sources = backup.source_damage.iter().cloned().chain(mismatches).chain(failed);
    report.problems.splice(..0, of_sources.map(|damage| Problem::of_archive(None, damage)));
    report.problems.append(&mut of_files.problems);
    report.remarks.append(&mut of_files.remarks);
    Ok(Report { totals: of_files.totals, ..report })
}

fn check_files(file_system: &FileSystem, report: &mut Report) -> Result<()> {
    let FileSystem { shown, top, .. } = file_system;
    let dumps = || file_system.shown_chain().map(|state| &state.dump);
    let is_damaged = || dumps().any(|dump| may_need_scan(dump));
    let read = |files, should_stop: &dyn Fn() -> bool| {
        let total = dumps().map(|dump| dump.bytes()).fold(0, u64::saturating_add);
        Checked::read(files, !top.is_empty(), &Progress::start("Reading", Some(total)), should_stop)
    };
    // A tree remembers what it has found, so the one that others use must not be read too soon.
    let trial = shown.files.without_memory();
    let before_scan = if is_damaged() { None } else { read(&trial, &is_damaged)? };
    dumps().for_each(|dump| dump.scan());
    if let Some(checked) = before_scan.filter(|_| !is_damaged()) {
        return checked.add_to(report, &trial, top);
    }
    read(&shown.files, &|| false)?.unwrap_or_default().add_to(report, &*shown.files, top)
}

/// On a drive, reading is what asks for the other tapes, and a bad block tells of itself.
fn may_need_scan(dump: &Dump) -> bool {
    let needs_none = [Code::Truncated, Code::VolumeMissing, Code::Unreadable];
    dump.problems().iter().any(|damage| !dump.is_on_drive || !needs_none.contains(&damage.code()))
}

fn check_dump(backup: &Backup, file_system: &FileSystem, state: &State, report: &mut Report) {
    state.dump.scan();
    let mut found = state.dump.problems();
    if file_system.shown.chain.contains(&state.number) {
        found.extend(state.missing_base());
    }
    let title = backup.title_if_several(state);
    report
        .problems
        .extend(found.into_iter().map(|damage| Problem::of_archive(title.clone(), damage)));
    report.remarks.extend(backup.remarks(state).iter().map(|remark| backup.about(state, remark)));
}
