//! What a backup or audit policy does with each file: a parser and an evaluator for each language.
//!
//! An [`Engine`] sees only a [`NameSpace`]. The overlay and every command run it through a
//! [`Policy`], so they cannot disagree.

pub mod bart;
mod characters;
mod directory;
mod engine;
mod host;
mod located;
pub mod nsr;
pub mod path;
pub mod pattern;
pub mod res;
pub mod rsync;
mod rule;
mod rule_file;
mod space;
mod trace;
mod walk;

pub use directory::Directory;
pub use engine::{Engine, Extra, Failed, Language, SharedState, State, Subject, Verdict};
pub use host::named_rule_file;
pub use rule::{Diagnostic, FileName, Rule, Severity, SharedRule};
pub use space::{Found, NameSpace, Position};
pub use trace::{Detail, Outcome, Step, Trace};
pub use walk::{Judged, Policy, States, Verdicts};
