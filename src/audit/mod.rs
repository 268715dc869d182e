//! bart manifests: made from any tree, read from a file, and compared.
//!
//! A [`Side`] of a comparison is a [`Manifest`] file or the [`Catalogue`] of a tree. Both give their
//! entries in a manifest's order, so a [`Comparison`] merges two sorted streams. It first finds out
//! which checksums are needed, and only those files of a tree are read.
//!
//! For example, to compare a manifest with a dump under `IGNORE contents`, the manifest is checked
//! from end to end, the dump's directories and inodes are read, and no file is hashed. A part of a
//! file that could not be read is kept in `unread`, and is always reported as a difference.

mod acl_text;
mod catalogue;
mod compare;
mod differences;
mod digest;
mod entry;
mod header;
mod item;
mod listed;
mod manifest;
mod reader;
mod report;
mod side;
mod unread;

pub use catalogue::{Catalogue, Conventions};
pub use compare::Comparison;
pub use differences::Difference;
pub use digest::Algorithm;
pub use entry::printable;
pub use manifest::Manifest;
pub use report::{Change, Reported};
pub use side::Side;
