//! What dump(8) itself leaves out, at the levels at which `-h` has it honour the nodump flag.
//!
//! dump goes by inodes. It leaves out each that has the flag, and each that a directory with the
//! flag leads to, so a file with one hard link in such a directory is lost under all of its names.
//! It always writes the root directory, and never leaves its file system.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use super::{
    Directory, Engine, EngineState, Extra, Language, NameSpace, Rule, RuleOutcome, SharedRule,
    SharedState, StartRelation, Subject, Trace, Verdict,
};
use crate::error::Result;
use crate::file::{FileKind, Flag};
use crate::text::Escaped;
use crate::tree::{Listing, NodeId, Step, Walker, flags_on_host};

/// The verdict for what the flag leaves out.
pub const FLAGGED: &str = "nodump";
const OPTION_NAME: &str = "--nodump";

pub struct NoDump;

/// The rules of the verdicts.
struct Reasons {
    flag: SharedRule,
    hard_link: SharedRule,
    other_file_system: SharedRule,
    unreadable: SharedRule,
}

/// What the directories of one file system share.
struct FileSystem {
    space: NameSpace,
    reasons: Arc<Reasons>,
    /// Its highest directory in the source, and the path of that.
    top: (NodeId, Vec<u8>),
    /// The length of its mount point's path, if that is below the start.
    mounted_at: Option<usize>,
    /// A path of each file that is below a flagged directory. Finding them reads every directory,
    /// so it waits for the first file that has several names.
    below_flags: OnceLock<HashMap<NodeId, Vec<u8>>>,
}

/// What a directory passes on to all that is in it.
#[derive(Clone, Copy)]
enum Inherited {
    Nothing,
    /// From the directory whose path has this length.
    Flag(usize),
    /// That directory's flags can't be read.
    Doubt(usize),
}

struct NoDumpState {
    file_system: Arc<FileSystem>,
    inherited: Inherited,
    path_len: usize,
    /// The root of a file system is dumped whatever its flags.
    is_root: bool,
}

impl Engine for NoDump {
    fn language(&self) -> Language {
        Language::Dump
    }

    fn enter_root(self: Arc<Self>, root: &Directory<'_>, trace: &mut Trace) -> SharedState {
        let rule = |text| Rule::of_option(OPTION_NAME, text);
        let reasons = Arc::new(Reasons {
            flag: rule("the nodump flag is set"),
            hard_link: rule("another of its names is below a directory with the nodump flag"),
            other_file_system: rule("another file system needs a dump of its own"),
            unreadable: rule("its flags cannot be read"),
        });
        let file_system = FileSystem::new(root, reasons);
        NoDumpState::new(file_system, Inherited::Nothing, true, root, trace)
    }
}

impl FileSystem {
    fn new(top: &Directory<'_>, reasons: Arc<Reasons>) -> Arc<Self> {
        let space = top.space;
        let is_below_start = top.position() == StartRelation::Below && top.path != space.root();
        Arc::new(Self {
            space: space.clone(),
            reasons,
            top: match top.node {
                Some(node) => (node, top.path.to_vec()),
                None => (space.tree().root(), space.root().to_vec()),
            },
            mounted_at: (is_below_start && top.node.is_some()).then_some(top.path.len()),
            below_flags: OnceLock::new(),
        })
    }

    fn find_files_below_flags(&self) -> HashMap<NodeId, Vec<u8>> {
        let (tree, (top, top_path)) = (self.space.tree(), &self.top);
        let (mut found, mut walker) = (HashMap::new(), Walker::new(top_path));
        walker.descend(Listing::or_empty(tree.list(*top)), false);
        while let Some(Step { path, entry, parent: &is_flagged }) = walker.advance() {
            let node = entry.node;
            if entry.kind != Some(FileKind::Directory) {
                if is_flagged && tree.metadata(node).is_ok_and(|metadata| metadata.links > 1) {
                    found.entry(node).or_insert_with(|| path.to_vec());
                }
            } else if !tree.is_mount_point(node) {
                let has_flag =
                    tree.metadata(node).is_ok_and(|own| own.flags.contains(Flag::NoDump));
                walker.descend(Listing::or_empty(tree.list(node)), is_flagged || has_flag);
            }
        }
        found
    }
}

fn has_flag(directory: &Directory<'_>) -> Result<bool> {
    let space = directory.space;
    let flags = match directory.node {
        Some(node) => space.tree().metadata(node)?.flags,
        None if space.on_host && directory.path.len() < space.root().len() => {
            flags_on_host(directory.path)?
        }
        None => return Ok(false),
    };
    Ok(flags.contains(Flag::NoDump))
}

impl NoDumpState {
    fn new(
        file_system: Arc<FileSystem>,
        from_parent: Inherited,
        is_root: bool,
        directory: &Directory<'_>,
        trace: &mut Trace,
    ) -> Arc<Self> {
        let path_len = directory.path.len();
        let inherited = match from_parent {
            Inherited::Nothing => match has_flag(directory) {
                Ok(false) => Inherited::Nothing,
                Ok(true) => {
                    trace.consulted(&file_system.reasons.flag, RuleOutcome::Decided);
                    trace.note(|| "dump leaves out all that is below this directory".into());
                    Inherited::Flag(path_len)
                }
                Err(_) => Inherited::Doubt(path_len),
            },
            inherited => inherited,
        };
        Arc::new(Self { file_system, inherited, path_len, is_root })
    }

    /// For a path of this length that has no flag of its own.
    fn inherited_verdict(&self, path_len: usize) -> Verdict<'_> {
        let FileSystem { reasons, mounted_at, .. } = &*self.file_system;
        let via = |ancestor: usize| (ancestor < path_len).then_some(ancestor);
        match (self.inherited, *mounted_at) {
            (Inherited::Flag(at), _) => dropped(FLAGGED, &reasons.flag, via(at)),
            (Inherited::Doubt(at), _) => {
                Verdict { via: via(at), ..Verdict::error(Language::Dump, &reasons.unreadable) }
            }
            (Inherited::Nothing, Some(at)) => dropped("-", &reasons.other_file_system, via(at)),
            (Inherited::Nothing, None) => KEPT,
        }
    }
}

const KEPT: Verdict<'_> =
    Verdict { word: "dump", kept: true, rule: None, via: None, extra: Extra::None };

fn dropped<'a>(word: &'a str, rule: &'a Rule, via: Option<usize>) -> Verdict<'a> {
    Verdict { word, kept: false, rule: Some(rule), via, extra: Extra::None }
}

impl EngineState for NoDumpState {
    fn verdict(&self) -> Verdict<'_> {
        if self.is_root { KEPT } else { self.inherited_verdict(self.path_len) }
    }

    fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdict<'_> {
        let file_system = &*self.file_system;
        let (reasons, inherited) = (&file_system.reasons, self.inherited_verdict(file.path.len()));
        let (Inherited::Nothing, Some(node)) = (self.inherited, file.node) else {
            return inherited;
        };
        let Ok(metadata) = file_system.space.tree().metadata(node) else {
            return Verdict::error(Language::Dump, &reasons.unreadable);
        };
        let below_flags =
            || file_system.below_flags.get_or_init(|| file_system.find_files_below_flags());
        let rule = if metadata.flags.contains(Flag::NoDump) {
            &reasons.flag
        } else if metadata.links > 1
            && let Some(other_name) = below_flags().get(&node)
        {
            trace.note(|| format!("it is a hard link to {}", Escaped(other_name)));
            &reasons.hard_link
        } else {
            trace.fallback(|| "neither it nor a directory above it has the nodump flag".into());
            return inherited;
        };
        trace.consulted(rule, RuleOutcome::Decided);
        dropped(FLAGGED, rule, None)
    }

    fn enter(self: Arc<Self>, directory: &Directory<'_>, trace: &mut Trace) -> SharedState {
        if directory.is_mount_point() {
            let file_system = FileSystem::new(directory, self.file_system.reasons.clone());
            // The mount point's own name is in the outer file system.
            let is_root = self.inherited_verdict(directory.path.len()).kept
                || file_system.mounted_at.is_none();
            return Self::new(file_system, Inherited::Nothing, is_root, directory, trace);
        }
        Self::new(self.file_system.clone(), self.inherited, false, directory, trace)
    }
}
