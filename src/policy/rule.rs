//! Where a rule stands, and what can be wrong with it.

use std::fmt;
use std::sync::Arc;

use crate::error::Error;
use crate::text::Escaped;

/// A rule file's path in the name space, a host file as the user named it, or the like of `--filter`.
pub type FileName = Arc<[u8]>;

/// A rule as written. It also stands for any other line, or whole file, that has to be pointed at.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Rule {
    pub file: FileName,
    /// From 1.
    pub line: u32,
    /// In characters, from 1.
    pub column: u32,
    /// Without its comment or the space around it. Behind an `error` verdict, the cause.
    pub text: Box<[u8]>,
}

pub type SharedRule = Arc<Rule>;

impl Rule {
    pub fn new(file: &FileName, line: u32, column: u32, text: &[u8]) -> SharedRule {
        Arc::new(Self { file: file.clone(), line, column, text: text.into() })
    }

    /// For a reason that comes from a command-line option, and not from a file.
    pub fn of_option(option: &str, text: &str) -> SharedRule {
        Self::new(&option.as_bytes().into(), 1, 1, text.as_bytes())
    }
}

/// `FILE:LINE: text`.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", Escaped(&self.file), self.line, Escaped(&self.text))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Severity {
    /// The real program would stop, or the file can't be read.
    Error,
    /// Verdicts are likely not what the author meant. Every command prints it.
    Warning,
    /// A warning that only `lint` prints.
    Lint,
}

impl Severity {
    pub fn word(self) -> &'static str {
        if self == Self::Error { "error" } else { "warning" }
    }
}

/// A finding at one place in a rule file.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Diagnostic {
    pub file: FileName,
    pub line: u32,
    pub column: u32,
    pub severity: Severity,
    /// One line, with the file's own text already escaped.
    pub message: String,
    /// What many findings in one file may have in common, as a plural: "rules that match nothing".
    pub topic: Option<Arc<str>>,
}

impl Diagnostic {
    pub fn new(
        severity: Severity,
        file: &FileName,
        line: u32,
        column: u32,
        message: impl Into<String>,
    ) -> Self {
        Self { file: file.clone(), line, column, severity, message: message.into(), topic: None }
    }

    pub fn at(severity: Severity, rule: &Rule, message: impl Into<String>) -> Self {
        Self::new(severity, &rule.file, rule.line, rule.column, message)
    }

    pub fn with_topic(self, topic: &str) -> Self {
        Self { topic: Some(topic.into()), ..self }
    }

    pub fn unreadable(file: &FileName, error: &Error) -> Self {
        Self::new(Severity::Error, file, 1, 1, format!("cannot be read: {error}"))
    }

    /// This finding as the rule of an `error` verdict.
    pub fn to_cause(&self) -> SharedRule {
        Rule::new(&self.file, self.line, self.column, self.message.as_bytes())
    }
}

/// `FILE:LINE:COLUMN: error: message`, as compilers write it.
impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, line, column, severity, message, .. } = self;
        write!(f, "{}:{line}:{column}: {}: {message}", Escaped(file), severity.word())
    }
}
