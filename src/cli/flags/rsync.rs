//! rsync's filter options. Their order matters across options, which clap's derive would lose.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use crate::policy::rsync::{Argument, Flag};

/// Each flag, with its short form, the name of its value, and its help.
const FLAGS: [(Flag, Option<char>, Option<&str>, &str); 8] = [
    (
        Flag::Command,
        None,
        Some("WORDS"),
        "rsync: the words of a whole command, as in a script; nothing is run",
    ),
    (
        Flag::PerDirectory,
        Some('F'),
        None,
        "rsync: obey the .rsync-filter files in and above the transfer; twice, leave them out too",
    ),
    (Flag::CvsExclude, Some('C'), None, "rsync: exclude what CVS would ignore"),
    (Flag::Filter, Some('f'), Some("RULE"), "rsync: add a filter rule; `. -` reads standard input"),
    (Flag::Include, None, Some("PATTERN"), "rsync: send what matches"),
    (Flag::Exclude, None, Some("PATTERN"), "rsync: leave out what matches"),
    (Flag::IncludeFrom, None, Some("FILE"), "rsync: read patterns to send, one to a line"),
    (Flag::ExcludeFrom, None, Some("FILE"), "rsync: read patterns to leave out, one to a line"),
];

/// In the order given.
#[derive(Clone, Debug, Default)]
pub struct RsyncFlags(pub Vec<Argument>);

impl clap::Args for RsyncFlags {
    fn augment_args(command: Command) -> Command {
        command.args(FLAGS.map(|(flag, short, value_name, help)| {
            let arg = Arg::new(flag.spelling())
                .short(short)
                .long(flag.spelling().strip_prefix("--"))
                .help(help)
                .action(ArgAction::Append)
                .value_parser(value_parser!(OsString));
            match value_name {
                Some(name) => arg.value_name(name).allow_hyphen_values(true),
                // Only a value has a place on the command line, so give it an empty one.
                None => arg.num_args(0).default_missing_value(""),
            }
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for RsyncFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut placed = Vec::new();
        for (flag, ..) in FLAGS {
            let places = matches.indices_of(flag.spelling()).into_iter().flatten();
            let values = matches.get_many::<OsString>(flag.spelling()).into_iter().flatten();
            placed.extend(
                places.zip(values.map(|value| Argument { flag, value: value.as_bytes().into() })),
            );
        }
        placed.sort_by_key(|&(place, _)| place);
        Ok(Self(placed.into_iter().map(|(_, argument)| argument).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0.extend(Self::from_arg_matches(matches)?.0);
        Ok(())
    }
}
