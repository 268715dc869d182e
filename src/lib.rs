//! Read dump(8), ufsdump and xfsdump archives as trees of files.
//!
//! This is the reader behind the `dumpfs` program. It takes the volumes and levels of a backup in
//! any order, dialect and wrapping, and gives an error in place of any byte that may be damaged.
//!
//! ```
//! use std::io::Read;
//!
//! let archive = dumpfs::Archive::open(&["samples/linux.dump"])?;
//! for entry in archive.entries("/etc")? {
//!     println!("{}", entry?.path().display());
//! }
//! let mut text = String::new();
//! archive.open_file("/etc/motd")?.read_to_string(&mut text)?;
//! assert_eq!(text.len() as u64, archive.metadata("/etc/motd")?.size);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Start at [`Archive`], or at [`OpenOptions`] for an earlier state or a reader of your own. [`Policy`]
//! says what a backup policy does with a file. The crate's `examples` folder has whole programs.
//!
//! A fault of the network or of a tape drive is never taken for damage. It unwinds, with no panic, to
//! the method that you called, which returns it as an [`Error`]; the next call starts afresh. So a
//! program built with `panic = "abort"` is refused every source but a local file.

// Much of the crate is there only for mounts.
#![cfg_attr(all(target_os = "macos", not(feature = "mount")), allow(dead_code, unused_imports))]

mod api;
mod archive;
mod audit;
mod backup;
mod cache;
mod cat;
mod cli;
mod context;
mod damage;
mod date;
mod diff;
mod du;
mod error;
mod extract;
mod file;
mod folder;
mod format;
#[cfg_attr(all(target_os = "macos", not(feature = "mount")), path = "fuse/disabled.rs")]
mod fuse;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod history;
mod index;
mod medium;
mod needs;
mod os;
mod outage;
mod policy;
mod progress;
mod remote;
mod select;
mod source;
mod status;
mod text;
mod tree;
mod verify;
mod view;
mod walk_detector;

pub use api::{
    Archive, Attributes, Change, Difference, DirEntry, Dump, Event, ExtractOptions, Extracted,
    File, Names, OpenOptions, Policy, Rule, Verdict, Walk,
};
pub use backup::{Damaged, Search};
#[doc(hidden)]
pub use cli::main as run_command_line;
pub use damage::Code;
pub use error::{Error, ErrorKind, Result};
pub use file::{AclEntry, AclTag, Device, FileKind, Metadata, Timestamp};
pub use verify::{Problem, Report};
