//! rsync's verdicts: a name in the list of files may still be left out by the receiver.

use std::sync::Arc;

use super::Rsync;
use super::branch::{SendStatus, SourcePlace, SourceVerdict};
use super::command::{OPTION_NAME, RsyncCommand};
use super::duplicates::Duplicates;
use super::file_list::{Reach, Transfer};
use super::plan::TransferPlan;
use super::pruning::EmptyDirectories;
use crate::file::FileKind;
use crate::policy::{
    Directory, EngineState, Extra, Rule, SharedRule, SharedState, Subject, Trace, Verdict,
};
use crate::text::Escaped;

/// The rules of the verdicts that no filter decides.
pub struct Reasons {
    pub no_directories: SharedRule,
    pub no_recursion: SharedRule,
    pub other_file_system: SharedRule,
    outside: SharedRule,
    no_links: SharedRule,
    no_devices: SharedRule,
    no_specials: SharedRule,
    empty_directory: SharedRule,
    duplicate: SharedRule,
    doubtful_duplicate: SharedRule,
    unknown_size: SharedRule,
}

impl Reasons {
    pub fn new(command: &RsyncCommand) -> Self {
        let of_command = |text| Rule::of_option(OPTION_NAME, text);
        let outside = match &command.files_from {
            Some(list) => Rule::of_option(
                "--files-from",
                &format!("not in {}", String::from_utf8_lossy(list)),
            ),
            None if command.is_given => of_command("outside every source"),
            None => Rule::of_option("--start", "outside the transfer"),
        };
        let no_recursion = match command.files_from {
            Some(_) => Rule::of_option(
                "--files-from",
                "not in the list, and a listed directory is opened only with -r (not -a)",
            ),
            None => of_command("without -r, a subdirectory is not opened"),
        };
        Self {
            outside,
            no_recursion,
            no_directories: of_command("without -r or -d, directories are skipped"),
            other_file_system: Rule::of_option("-x", "another file system is not entered"),
            no_links: of_command("without -l, symbolic links are skipped"),
            no_devices: of_command("without -D or --devices, devices are skipped"),
            no_specials: of_command("without -D or --specials, pipes and sockets are skipped"),
            empty_directory: Rule::of_option("-m", "a directory with nothing to send is pruned"),
            duplicate: of_command(
                "another source has a file of the same name, which is sent instead",
            ),
            doubtful_duplicate: of_command(
                "another source has a file of the same name, and its verdict is an error",
            ),
            unknown_size: of_command(
                "its size cannot be read, and --max-size or --min-size needs it",
            ),
        }
    }
}

struct WalkShared {
    transfer: Transfer,
    empty_directories: EmptyDirectories,
    duplicates: Option<Duplicates>,
}

pub struct RsyncState {
    shared: Arc<WalkShared>,
    reach: Reach,
    /// `None` outside every source.
    own: Option<SourceVerdict<SharedRule>>,
}

impl RsyncState {
    pub fn at_root(engine: Arc<Rsync>, root: &Directory<'_>, trace: &mut Trace) -> Self {
        let plan = TransferPlan::new(&engine, root.space, trace);
        let duplicates = Duplicates::new(&engine.sources);
        let transfer = Transfer { engine, plan, space: root.space.clone() };
        let shared = Arc::new(WalkShared {
            transfer,
            empty_directories: EmptyDirectories::default(),
            duplicates,
        });
        Self { shared, reach: Reach::before_root(), own: None }.child(root, trace)
    }

    fn child(&self, directory: &Directory<'_>, trace: &mut Trace) -> Self {
        let WalkShared { transfer, empty_directories, .. } = &*self.shared;
        let Rsync { command, reasons, .. } = &*transfer.engine;
        let reach = self.reach.enter(transfer, directory, trace);
        let own = best(reach.own_verdicts().into_iter().map(|(place, verdict)| {
            let may_be_pruned = verdict.is_sent() && command.prunes_empty_dirs;
            if may_be_pruned && empty_directories.is_pruned(transfer, place, &reach, directory) {
                return verdict.left_out_by(&reasons.empty_directory);
            }
            verdict
        }));
        let own = own.map(SourceVerdict::cloned);
        Self { shared: self.shared.clone(), reach, own }
    }

    /// What the receiver does with a non-directory that is in the list.
    fn receive<'a>(
        &'a self,
        file: &Subject<'_>,
        place: &SourcePlace,
        listed: SourceVerdict<&'a SharedRule>,
        trace: &mut Trace,
    ) -> SourceVerdict<&'a SharedRule> {
        let WalkShared { transfer, duplicates, .. } = &*self.shared;
        let Rsync { command, reasons, .. } = &*transfer.engine;
        if let Some((winner, status)) =
            duplicates.as_ref().and_then(|duplicates| duplicates.winner(transfer, place, file.path))
        {
            trace.note(|| format!("{} has the same name in the transfer", Escaped(&winner)));
            if status == SendStatus::Failed {
                return SourceVerdict::new(status, Some(&reasons.doubtful_duplicate));
            }
            return listed.left_out_by(&reasons.duplicate);
        }
        let linked = &transfer.plan.linked_directories;
        if !linked.is_empty()
            && linked.contains(place.source.transfer_name(&place.spelt(file.path)))
        {
            trace.note(|| "another source sends a directory of this name".into());
            return listed.left_out_by(&reasons.duplicate);
        }
        let reason = match file.kind {
            FileKind::Symlink if !command.links => &reasons.no_links,
            FileKind::CharDevice | FileKind::BlockDevice if !command.devices => &reasons.no_devices,
            FileKind::Fifo | FileKind::Socket if !command.specials => &reasons.no_specials,
            FileKind::File if command.max_size.is_some() || command.min_size.is_some() => {
                let Some(size) = transfer.space.size_of(file) else {
                    trace.note(|| {
                        "its size is not known, so --max-size and --min-size are not applied".into()
                    });
                    return listed;
                };
                match (size, &command.max_size, &command.min_size) {
                    (Err(_), ..) => {
                        return SourceVerdict::new(SendStatus::Failed, Some(&reasons.unknown_size));
                    }
                    (Ok(size), Some((most, rule)), _) if size > *most => rule,
                    (Ok(size), _, Some((least, rule))) if size < *least => rule,
                    _ => return listed,
                }
            }
            _ => return listed,
        };
        trace
            .note(|| "the filters let it into the list of files, but the receiver skips it".into());
        listed.left_out_by(reason)
    }

    fn to_verdict<'a>(&'a self, verdict: Option<SourceVerdict<&'a SharedRule>>) -> Verdict<'a> {
        let outside = &self.shared.transfer.engine.reasons.outside;
        let SourceVerdict { status, rule, via, protected } =
            verdict.unwrap_or(SourceVerdict::new(SendStatus::NotSent, Some(outside)));
        let word = match status {
            SendStatus::Sent => "include",
            SendStatus::NotSent => "exclude",
            SendStatus::Failed => "error",
        };
        let (kept, rule) = (status == SendStatus::Sent, rule.map(|rule| &**rule));
        Verdict { word, kept, rule, via, extra: Extra::Rsync { protected } }
    }
}

/// A path is sent if any source sends it. Otherwise the reason nearest to it is given.
fn best<'a>(
    verdicts: impl Iterator<Item = SourceVerdict<&'a SharedRule>>,
) -> Option<SourceVerdict<&'a SharedRule>> {
    verdicts.min_by_key(|verdict| (verdict.status, verdict.via.map(std::cmp::Reverse)))
}

impl EngineState for RsyncState {
    fn verdict(&self) -> Verdict<'_> {
        self.to_verdict(self.own.as_ref().map(SourceVerdict::as_ref))
    }

    fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdict<'_> {
        let verdicts = self.reach.judge(&self.shared.transfer, file.path, trace);
        self.to_verdict(best(verdicts.iter().map(|&(place, verdict)| {
            if verdict.is_sent() { self.receive(file, place, verdict, trace) } else { verdict }
        })))
    }

    fn enter(self: Arc<Self>, directory: &Directory<'_>, trace: &mut Trace) -> SharedState {
        Arc::new(self.child(directory, trace))
    }

    fn keeps_nothing_below(&self) -> bool {
        !self.reach.may_send_below()
    }
}
