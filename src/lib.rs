//! Read dump(8) and ufsdump archives as trees of files.

mod audit;
mod backup;
mod cli;
mod error;
mod extract;
mod file;
mod format;
mod fuse;
mod medium;
mod policy;
mod progress;
mod source;
mod text;
mod tree;
mod view;

#[doc(hidden)]
pub use cli::main as run_command_line;
pub use error::{Error, ErrorKind, Result};
pub use file::{Device, FileKind, Metadata, Timestamp};
