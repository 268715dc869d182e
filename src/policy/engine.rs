//! What every engine provides: a state for each directory, and a verdict for each name in it.

use std::fmt;
use std::sync::Arc;

use super::{Directory, Rule, SharedRule, Trace};
use crate::file::FileKind;
use crate::tree::NodeId;

/// In the order in which verdicts are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Language {
    Nsr,
    Bart,
    Rsync,
    Dump,
}

impl Language {
    pub fn name(self) -> &'static str {
        match self {
            Self::Nsr => "nsr",
            Self::Bart => "bart",
            Self::Rsync => "rsync",
            Self::Dump => "dump",
        }
    }

    /// What its per-directory rule files are usually called.
    pub const fn usual_file_name(self) -> Option<&'static [u8]> {
        match self {
            Self::Nsr => Some(b".nsr"),
            Self::Bart | Self::Dump => None,
            Self::Rsync => Some(b".rsync-filter"),
        }
    }
}

/// The rules that the user named, parsed.
///
/// A constructor takes a [`Trace`] and reports mistakes to it rather than failing, so that `lint`
/// can show them all. Any error reported there stops the other commands.
pub trait Engine: Send + Sync {
    fn language(&self) -> Language;

    /// The state for `/` of the name space. Every other directory is reached from it by
    /// [`EngineState::enter`], those above the source's top and above the start too. An overlay
    /// calls this again whenever the rules may have changed.
    fn enter_root(self: Arc<Self>, root: &Directory<'_>, trace: &mut Trace) -> SharedState;
}

pub type SharedState = Arc<dyn EngineState>;

/// All that an engine knows in one directory. Trees may be very deep, so a state must not own a
/// chain with a link for every ancestor: dropping it would recurse.
pub trait EngineState: Send + Sync {
    /// The directory's own verdict.
    fn verdict(&self) -> Verdict<'_>;

    /// The verdict for a non-directory in this directory. The hot path: it must not allocate
    /// unless the trace asks for detail.
    fn judge(&self, file: &Subject<'_>, trace: &mut Trace) -> Verdict<'_>;

    /// Judges a subdirectory and reads its rule files. Dropped directories are entered too. Where
    /// nothing changes, the state may return itself.
    fn enter(self: Arc<Self>, directory: &Directory<'_>, trace: &mut Trace) -> SharedState;

    /// Whether it is certain, without looking, that nothing below this directory is kept.
    fn keeps_nothing_below(&self) -> bool {
        false
    }
}

/// An engine, or a directory, whose rules can't be known: every verdict is `error`.
pub struct Failed {
    pub language: Language,
    pub cause: SharedRule,
}

impl Engine for Failed {
    fn language(&self) -> Language {
        self.language
    }

    fn enter_root(self: Arc<Self>, _: &Directory<'_>, _: &mut Trace) -> SharedState {
        self
    }
}

impl EngineState for Failed {
    fn verdict(&self) -> Verdict<'_> {
        Verdict::error(self.language, &self.cause)
    }

    fn judge(&self, _: &Subject<'_>, _: &mut Trace) -> Verdict<'_> {
        self.verdict()
    }

    fn enter(self: Arc<Self>, _: &Directory<'_>, _: &mut Trace) -> SharedState {
        self
    }

    fn keeps_nothing_below(&self) -> bool {
        true
    }
}

/// A non-directory to be judged.
#[derive(Clone, Copy, Debug)]
pub struct Subject<'a> {
    /// Absolute, in the name space.
    pub path: &'a [u8],
    pub name: &'a [u8],
    /// `None` if it is only assumed.
    pub node: Option<NodeId>,
    pub kind: FileKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict<'a> {
    pub word: &'a str,
    pub kept: bool,
    /// `None` for a default.
    pub rule: Option<&'a Rule>,
    /// The ancestor whose match decided, as the length of its path: a prefix of the path judged.
    pub via: Option<usize>,
    pub extra: Extra<'a>,
}

/// What only one language has to say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extra<'a> {
    None,
    Nsr {
        args: &'a [Box<[u8]>],
        /// The walking ASMs around this one, outermost first.
        outer: &'a [Arc<str>],
        /// The name stays in the index, though no data is saved.
        name_only: bool,
    },
    Rsync {
        /// Safe from `--delete` at the receiver.
        protected: bool,
    },
}

impl Extra<'_> {
    /// For a path that the real program does not get to.
    pub const fn blank(language: Language) -> Self {
        match language {
            Language::Nsr => Self::Nsr { args: &[], outer: &[], name_only: false },
            Language::Bart | Language::Dump => Self::None,
            Language::Rsync => Self::Rsync { protected: false },
        }
    }
}

impl<'a> Verdict<'a> {
    /// For what is governed by a rule file that can't be read, or would stop the real program.
    pub fn error(language: Language, cause: &'a Rule) -> Self {
        let extra = Extra::blank(language);
        Self { word: "error", kept: false, rule: Some(cause), via: None, extra }
    }

    /// `FILE:LINE: text`, or `default`.
    pub fn reason(&self) -> &dyn fmt::Display {
        self.rule.map_or(&"default", |rule| rule)
    }

    pub fn fate(&self) -> &'static str {
        if self.kept { "kept" } else { "dropped" }
    }

    /// Whether no NetWorker save reaches the path.
    pub fn is_outside(&self) -> bool {
        self.word == "-" && matches!(self.extra, Extra::Nsr { .. })
    }

    pub fn is_error(&self) -> bool {
        self.word == "error" && !self.kept
    }
}
