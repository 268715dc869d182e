//! What a backup or audit policy does with each file: a parser and an evaluator for each language.
//!
//! An [`Engine`] sees the source only as a [`NameSpace`]: a tree placed at the path where the rules
//! expect it. It has an [`EngineState`] for each directory, derived from the parent's state and the
//! directory's own rule files, and that state gives a [`Verdict`] for each name.
//!
//! To judge `/usr/src/a.o`, the engine enters `/`, `/usr` and `/usr/src` in turn. Entering the last
//! reads `/usr/src/.nsr`, say `+skip: *.o`, and the resulting state answers `skip` for `a.o`, with
//! that line as the rule. No other directory is read.
//!
//! Warnings, and the rules consulted on the way, go to a [`Trace`]. The overlay and every command
//! run the engines through a [`Policy`], so they cannot disagree.

pub mod bart;
mod characters;
mod directory;
mod edits;
mod engine;
mod evaluator;
pub mod explanation;
mod host;
pub mod lint;
mod locate;
mod mounts;
pub mod nodump;
pub mod nsr;
pub mod path;
pub mod pattern;
mod placement;
mod query;
pub mod res;
pub mod rsync;
mod rule;
mod rule_file;
mod sample;
mod settings;
mod source_text;
mod space;
pub mod summary;
mod trace;
pub mod what_if;
mod windows;

pub use directory::Directory;
pub use edits::{Edits, RemovedLines};
pub use engine::{Engine, EngineState, Extra, Failed, Language, SharedState, Subject, Verdict};
pub use evaluator::{Below, Judged, Policy, PolicyCursor, States, Verdicts};
pub use host::Host;
pub use locate::Located;
pub use query::Query;
pub use rule::{Diagnostic, FileName, Rule, Severity, SharedRule};
pub use settings::PolicySettings;
pub use space::{NameSpace, Resolved, StartRelation};
pub use trace::{Detail, RuleOutcome, Trace, TraceStep};
