//! Tests of the built program, most of them through a real mount. One binary, to link once.
#![allow(clippy::unwrap_used)]

mod bart;
mod completions;
mod compression;
mod cross_checks;
mod dialects;
mod diff;
mod docs;
mod early;
mod extract;
mod finding;
mod folder;
mod fresh_dumps;
mod history;
mod index;
mod library;
mod mounting;
mod policy;
mod properties;
mod reference;
#[cfg(feature = "remote")]
mod remote;
mod rsync;
mod samples;
mod support;
#[cfg(feature = "remote")]
mod tape;
mod wrappings;
mod writer_check;
mod xfsdump;
