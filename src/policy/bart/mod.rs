//! bart rules, read as bart_rules(4) describes them or as the illumos program applies them.
//!
//! The page has one look-up: the last line that admits a path. The program has two that disagree.
//! `bart create` lists whatever any line admits, and `bart compare` picks the keywords.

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
pub use keywords::{Keyword, Keywords};
pub use rules::Rules;

/// Whose word counts where the manual page and the program differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reading {
    #[default]
    Page,
    Illumos,
}
