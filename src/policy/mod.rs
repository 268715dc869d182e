//! What a backup or audit policy does with each file of a tree.

pub mod pattern;
pub mod rule_text;
