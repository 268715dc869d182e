//! Telling resources from the prompts, commands and messages of nsradmin(8).

use bstr::ByteSlice;

const PROMPT: &[u8] = b"nsradmin>";
pub const QUERY_WAS_SET: &[u8] = b"Current query set";

const MESSAGES: [&str; 13] = [
    "NetWorker administration program",
    "Use the \"help\" command",
    "Will show ",
    "Will only show ",
    "Hidden display option",
    "Dynamic display option",
    "Resource ID display option",
    "created resource id",
    "updated resource id",
    "deleted resource id",
    "Create?",
    "Update?",
    "Delete?",
];

/// Attributes follow these, which are no resource.
const HEADINGS: [&str; 2] = ["No resources found for query:", "Display options:"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionLine {
    Comment,
    Attributes,
    /// It ends a resource. Any attributes after its first bytes begin another, or are to be dropped.
    Break {
        skipped: usize,
        discard: bool,
    },
    /// A command that would alter resources.
    Change {
        skipped: usize,
    },
    /// What came just before was a query.
    QueryWasSet,
}

/// What a command of nsradmin says about the resources printed after it.
pub enum SessionCommand<'a> {
    /// `. QUERY` or `print QUERY`, with the attributes of the query.
    Query(&'a [u8]),
    /// `show`, and whether it names attributes and so hides the rest.
    Show(bool),
}

pub fn command(line: &[u8]) -> Option<SessionCommand<'_>> {
    let command = line.rsplit_str(PROMPT).next()?.trim_ascii();
    let (word, rest) = command.split_at(command.find_byteset(" \t").unwrap_or(command.len()));
    match word {
        b"." | b"print" | b"p" if !rest.is_empty() => Some(SessionCommand::Query(rest)),
        b"show" => Some(SessionCommand::Show(!rest.is_empty())),
        _ => None,
    }
}

/// Attribute names may begin like commands, so within a resource only a prompt brings a command.
pub fn classify(line: &[u8], between_resources: bool) -> SessionLine {
    let mut rest = line.trim_ascii_start();
    let prompted = rest.starts_with(PROMPT);
    while let Some(after) = rest.strip_prefix(PROMPT) {
        rest = after.trim_ascii_start();
    }
    let begins = |starts: &[&str]| starts.iter().any(|start| rest.starts_with(start.as_bytes()));
    let whole_line = SessionLine::Break { skipped: line.len(), discard: false };
    let (word, after) = rest.split_at(rest.find_byteset(" \t").unwrap_or(rest.len()));
    let skipped = line.len() - after.len();
    let is_typed =
        after.trim_ascii_start().get(..4).is_some_and(|next| next.eq_ignore_ascii_case(b"type"));
    let may_command =
        (prompted || between_resources) && !after.trim_ascii_start().starts_with(b":");
    match word {
        [b'#', ..] if !prompted => SessionLine::Comment,
        b"" => whole_line,
        _ if rest.starts_with(QUERY_WAS_SET) && !prompted => SessionLine::QueryWasSet,
        _ if rest.starts_with(QUERY_WAS_SET) || begins(&MESSAGES) => whole_line,
        _ if begins(&HEADINGS) => SessionLine::Break { skipped: line.len(), discard: true },
        b"create" if may_command || is_typed => SessionLine::Break { skipped, discard: false },
        b"." if may_command || is_typed => SessionLine::Break { skipped, discard: prompted },
        b"update" | b"append" | b"delete" if may_command => SessionLine::Change { skipped },
        b"print" | b"p" | b"show" | b"option" | b"unset" | b"types" | b"help" | b"quit" | b"q"
        | b"exit" | b"y" | b"yes"
            if may_command =>
        {
            // What the command prints follows at once, so only a query that runs on is dropped.
            if rest.ends_with(b"\\") {
                SessionLine::Break { skipped, discard: true }
            } else {
                whole_line
            }
        }
        _ if prompted && !rest.contains(&b':') => whole_line,
        _ if prompted => SessionLine::Break { skipped: line.len() - rest.len(), discard: false },
        _ => SessionLine::Attributes,
    }
}
