//! The history of each path across the dumps of a file system.
//!
//! A [`Timeline`] says what one path was in every state. It is kept as spans of states that share
//! one inode header, and a child's timeline is worked out from its parent's with one lookup for
//! each span. That is enough because `dump` writes every directory on the way to a changed file: if
//! two states take a directory from the same dump, nothing below it changed between them.
//!
//! ```text
//! state        1 (full)   2          3          4 (full)
//! /            dump 1     dump 2     dump 3     dump 4
//! /etc         dump 1 ------------   dump 3     dump 4
//! /etc/motd    dump 1 ------------   dump 3     dump 4
//! ```
//!
//! Here `/etc/motd` takes three lookups, and dump 2 is never asked about it. If the headers in
//! dumps 3 and 4 agree, the file has two versions. No file data is read. Where a dump has a
//! directory but not one of its files, the file is taken from the timeline so far, so the cost
//! does not grow with the length of a chain.
//!
//! `changes` turns timelines into the rows of `dumpfs history`, and `view::versions` into files.

mod changes;
mod search;
mod timeline;

pub use changes::{Change, Event, Query};
pub use search::{Search, is_known, states_read, surely_existed};
pub use timeline::{History, Timeline};
