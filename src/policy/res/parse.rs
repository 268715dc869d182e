//! The grammar of resource files. No message quotes the text, which may hold a password.

use bstr::ByteSlice;

use super::session::{self, SessionCommand, SessionLine};
use super::{Resource, ResourceAttribute, Value, alike};
use crate::policy::source_text::{LineColumn, SourceText, width};
use crate::policy::{FileName, Severity, Trace, characters};

/// The most attributes in one resource. A real client has about 150.
const MAX_ATTRIBUTES: usize = 1024;

/// `text` ends in a newline, unless it is empty.
pub fn parse(text: &[u8], file: &FileName, trace: &mut Trace) -> Vec<Resource> {
    let mut parser = ResourceParser {
        rest: text,
        place: LineColumn { line: 1, column: 1 },
        file,
        trace,
        resources: Vec::new(),
        open: Vec::new(),
        discarding: false,
        query: Vec::new(),
        shows_some: false,
    };
    while !parser.rest.is_empty() {
        parser.line();
    }
    parser.end_resource();
    parser.resources
}

struct ResourceParser<'a> {
    rest: &'a [u8],
    place: LineColumn,
    file: &'a FileName,
    trace: &'a mut Trace,
    resources: Vec<Resource>,
    /// The attributes of the resource being read.
    open: Vec<ResourceAttribute>,
    /// What is being read belongs to a command or a message, and is no resource.
    discarding: bool,
    /// The `type` and `name` in nsradmin's last query, for resources that are printed without them.
    query: Vec<ResourceAttribute>,
    /// Whether nsradmin has been told to show only some attributes.
    shows_some: bool,
}

impl<'a> ResourceParser<'a> {
    fn report(&mut self, severity: Severity, place: LineColumn, message: &str) {
        self.trace.report(place.report(severity, self.file, message.into()));
    }

    /// Takes bytes that have no newline but at their end.
    fn take(&mut self, count: usize) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(count.min(self.rest.len()));
        self.rest = rest;
        self.place = match taken.last() {
            Some(b'\n') => LineColumn { line: self.place.line + 1, column: 1 },
            _ => LineColumn { column: self.place.column + width(taken), ..self.place },
        };
        taken
    }

    fn rest_of_line(&self) -> &'a [u8] {
        &self.rest[..self.rest.find_byte(b'\n').unwrap_or(self.rest.len())]
    }

    fn skip_line(&mut self) {
        self.take(self.rest_of_line().len() + 1);
    }

    fn skip_spaces(&mut self) {
        self.take(self.rest.iter().take_while(|&&byte| byte == b' ' || byte == b'\t').count());
    }

    fn end_resource(&mut self) {
        let mut attributes = std::mem::take(&mut self.open);
        if std::mem::take(&mut self.discarding) || attributes.is_empty() {
            return;
        }
        let lacks = |name: &[u8]| !attributes.iter().any(|attribute| alike(&attribute.name, name));
        let implied =
            Vec::from_iter(self.query.iter().filter(|attribute| lacks(&attribute.name)).cloned());
        let is_partial = self.shows_some || !implied.is_empty();
        attributes.extend(implied);
        self.resources.push(Resource { is_partial, ..Resource::new(self.file, attributes) });
    }

    /// Called once the resource before the command has ended.
    fn remember_command(&mut self, line: &[u8]) {
        match session::command(line) {
            Some(SessionCommand::Show(shows_some)) => self.shows_some = shows_some,
            Some(SessionCommand::Query(text)) => {
                let place = self.place;
                self.query.clear();
                for (name, text) in
                    text.split_str(";").filter_map(|attribute| attribute.split_once_str(":"))
                {
                    let mut value = Value { text: SourceText::default(), place };
                    value.append(place, text.trim_with(|c| c.is_whitespace() || c == '"'));
                    let attribute =
                        ResourceAttribute { name: name.trim().into(), place, values: vec![value] };
                    if (attribute.is("type") || attribute.is("name")) && !text.contains(&b',') {
                        self.query.push(attribute);
                    }
                }
            }
            None => {}
        }
    }

    /// Reads from the start of a line to the end of that line or a later one.
    fn line(&mut self) {
        let line = self.rest_of_line();
        match session::classify(line, self.open.is_empty()) {
            SessionLine::Comment => self.skip_line(),
            SessionLine::Attributes => self.attributes(),
            SessionLine::QueryWasSet => {
                self.discarding = true;
                self.end_resource();
                self.skip_line();
            }
            SessionLine::Break { skipped, discard } => {
                self.end_resource();
                self.remember_command(line);
                self.discarding = discard;
                self.take(skipped);
                self.attributes();
            }
            SessionLine::Change { skipped } => {
                self.end_resource();
                self.report(
                    Severity::Warning,
                    self.place,
                    "this nsradmin command is not carried out",
                );
                self.discarding = true;
                self.take(skipped);
                self.attributes();
            }
        }
    }

    fn attributes(&mut self) {
        loop {
            self.skip_spaces();
            match self.rest.first() {
                None | Some(b'\n' | b'#') => return self.skip_line(),
                Some(b';') => drop(self.take(1)),
                Some(_) => {
                    self.attribute();
                    if !self.rest.starts_with(b";") {
                        return self.end_without_semicolon();
                    }
                }
            }
        }
    }

    /// Only a resource's last attribute may lack its `;`.
    fn end_without_semicolon(&mut self) {
        let place = self.place;
        self.skip_line();
        let mut ahead = self.rest.lines().map(|line| session::classify(line, true));
        let goes_on =
            ahead.find(|line| *line != SessionLine::Comment) == Some(SessionLine::Attributes);
        let is_last = self.open.last().is_some_and(|last| last.is("resource identifier"));
        if self.discarding || is_last {
            self.end_resource();
        } else if goes_on {
            let message = "the resource goes on, so this line must end in `;`, `,` or `\\`";
            self.report(Severity::Error, place, message);
        } else if self.rest_of_line().trim() != session::QUERY_WAS_SET {
            self.end_resource();
        }
    }

    fn attribute(&mut self) {
        let Value { text: name, place } = self.string(b":;\n");
        let mut values = Vec::new();
        if self.rest.starts_with(b":") {
            self.take(1);
            self.skip_spaces();
            if self.rest.starts_with(b"\n") && self.rest[1..].trim_ascii_start().starts_with(b"\"")
            {
                self.skip_line();
            }
            values.push(self.string(b",;\n"));
            while self.rest.starts_with(b",") {
                self.take(1);
                if !self.continue_list() {
                    break;
                }
                values.push(self.string(b",;\n"));
            }
        }
        if matches!(&values[..], [only] if only.bytes().is_empty()) {
            values.clear();
        }
        let attribute = ResourceAttribute { name: name.text().into(), place, values };
        if attribute.name.is_empty() {
            return self.report(Severity::Error, place, "an attribute needs a name");
        }
        if attribute.name.iter().any(|&byte| byte.is_ascii_control() && byte != b'\t') {
            return self.report(Severity::Error, place, "an attribute's name must be printable");
        }
        if attribute.is("type") && self.open.iter().any(|earlier| earlier.is("type")) {
            let message =
                "a second `type` is taken to begin a new resource; put a blank line before it";
            self.report(Severity::Warning, place, message);
            self.end_resource();
        }
        if self.open.len() == MAX_ATTRIBUTES {
            let message = format!("a resource may have at most {MAX_ATTRIBUTES} attributes");
            return self.report(Severity::Error, place, &message);
        }
        self.check_characters(&attribute);
        self.open.push(attribute);
    }

    /// Finds a curly quote around a value. Directives and save sets are checked where they are used.
    fn check_characters(&mut self, attribute: &ResourceAttribute) {
        if attribute.is_secret() {
            return;
        }
        for Value { text, .. } in &attribute.values {
            if let Some((0, message)) = characters::look_alikes(text.text()).next() {
                self.report(Severity::Warning, text.place(0), &message);
            }
        }
    }

    /// After a comma, goes on to the next value. There is none if a blank line comes first.
    fn continue_list(&mut self) -> bool {
        self.skip_spaces();
        if !self.rest.starts_with(b"\n") {
            return true;
        }
        let ahead = self.rest[1..].lines();
        let mut ahead =
            ahead.enumerate().skip_while(|(_, line)| line.trim_start().starts_with(b"#"));
        let Some((comments, _)) = ahead.next().filter(|(_, line)| !line.trim().is_empty()) else {
            return false;
        };
        (0..=comments).for_each(|_| self.skip_line());
        true
    }

    /// A name or value, up to one of `ends`, without the space around it.
    fn string(&mut self, ends: &[u8]) -> Value {
        self.skip_spaces();
        let mut value = Value { text: SourceText::default(), place: self.place };
        let mut open_quote = None;
        while let Some(&byte) = self.rest.first() {
            let count = match (byte, self.rest.get(1)) {
                (b'"', _) => {
                    open_quote = open_quote.xor(Some(self.place));
                    self.take(1);
                    continue;
                }
                (b'\\', _)
                    if self.rest[1..].iter().find(|byte| !b" \t".contains(byte))
                        == Some(&b'\n') =>
                {
                    self.skip_line();
                    continue;
                }
                // Manuals leave the backslashes of Windows paths single.
                (b'\\', Some(next)) if open_quote.is_some() && next.is_ascii_alphanumeric() => 1,
                (b'\\', _) => {
                    self.take(1);
                    1
                }
                _ if open_quote.is_none() && ends.contains(&byte) => break,
                (b'\n', _) => 1,
                _ => 1 + self.rest[1..].find_byteset(b"\"\\\n:,;").unwrap_or(self.rest.len() - 1),
            };
            value.append(self.place, self.take(count));
        }
        if let Some(place) = open_quote {
            self.report(Severity::Error, place, "this quote is never closed");
        }
        value.text.truncate(value.bytes().trim_ascii_end().len());
        value
    }
}

impl Value {
    /// Leaves out the space that a value would begin with.
    fn append(&mut self, mut place: LineColumn, part: &[u8]) {
        let kept = if self.bytes().is_empty() { part.trim_ascii_start() } else { part };
        place.column += (part.len() - kept.len()) as u32;
        if !kept.is_empty() {
            self.text.push(kept, place);
        }
    }
}
