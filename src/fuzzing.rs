//! Ways in for the targets in `fuzz/`. No part of the API.

use std::path::Path;

use jiff::tz::TimeZone;

pub use crate::cli::prepare as prepare_command;
use crate::policy::pattern::{Pattern, PatternSet};
use crate::policy::{Edits, Trace, rsync};
#[cfg(feature = "remote")]
pub use crate::remote::fuzz as parse_remote_input;
use crate::select::{Case, Glob, list};
use crate::{date, source};

/// Holds each line, as a pattern of every flavour, against every line. A set must find just what
/// its patterns find.
pub fn match_patterns(input: &[u8]) {
    let lines: Vec<_> = input.split(|&byte| byte == b'\n').take(32).collect();
    for compile in [Pattern::shell, Pattern::fnmatch, Pattern::wildmatch] {
        let patterns: Vec<_> = lines.iter().map(|line| compile(line)).collect();
        let set: PatternSet = patterns.iter().cloned().collect();
        for text in &lines {
            let all: Vec<_> = (0..lines.len()).filter(|&at| patterns[at].matches(text)).collect();
            assert_eq!((set.first(text), set.all(text)), (all.first().copied(), all));
        }
    }
}

/// Parses the words of `--rsync-args`. The files that they name are not opened.
pub fn parse_rsync_command(words: &[u8]) {
    let arguments = [rsync::Argument { flag: rsync::Flag::Command, value: words.to_vec() }];
    drop(rsync::RsyncCommand::new(&arguments, &Edits::default(), &mut Trace::default()));
}

/// Gives each line to the parsers of what users type, and all of them to that of a list of paths.
pub fn parse_arguments(input: &[u8]) {
    drop(list::read(input, list::Separator::Newline));
    let lines: Vec<_> = input.split(|&byte| byte == b'\n').take(16).collect();
    for line in &lines {
        let text = String::from_utf8_lossy(line);
        let _ = (date::parse_span(&text, &TimeZone::UTC), date::parse_duration(&text));
        crate::cli::parse_mount_options(line);
        for glob in
            [Case::Sensitive, Case::Ignored].iter().flat_map(|&case| Glob::with_case(line, case))
        {
            for path in &lines {
                let _ = (glob.base(), glob.matches(path, false), glob.may_match_below(path));
            }
        }
    }
}

/// Reads a file's first header, as the search of a folder does.
pub fn look_at_start(file: &str) {
    drop(source::first_header(Path::new(file), &source::Settings::default()));
}
