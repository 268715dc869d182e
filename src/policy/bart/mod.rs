//! bart rules, read as bart_rules(4) describes them or as the illumos program applies them.
//!
//! The page has one look-up: the last subtree line that admits a path gives its keywords. The
//! program has two that disagree: `bart create` lists whatever any line admits, and `bart compare`
//! picks the keywords. Each way of applying the rules is a [`Reading`].
//!
//! ```text
//! CHECK all
//! /usr          line 2
//! CHECK
//! /usr/tmp      line 4
//! IGNORE all
//! ```
//!
//! By the page, line 4 is the last to admit `/usr/tmp/x` and leaves nothing to check, so the file
//! is not listed. The program passes over a line with no keywords, and line 2 lists the file.
//!
//! `words` and `parse` read the file into [`Rules`], and `index` finds the candidate lines for a
//! path. [`Creation`] answers for `manifest`, [`Checks`] for `compare`, and [`BartEngine`] combines
//! them into verdicts. `contrast` warns where the two readings differ.

mod checks;
mod contrast;
mod creation;
mod engine;
mod expand;
mod explain;
mod index;
mod keywords;
mod line;
pub mod name;
mod parse;
mod rules;
#[cfg(test)]
mod tests;
mod words;

pub use checks::Checks;
pub use creation::Creation;
pub use engine::BartEngine;
pub use index::IndexCursor;
pub use keywords::{Keyword, Keywords};
pub use rules::Rules;

/// Which is followed where the manual page and the program differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reading {
    #[default]
    Page,
    Illumos,
}
