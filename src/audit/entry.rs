//! One line of a manifest.

use std::borrow::Cow;
use std::cmp::Ordering;

use bstr::ByteSlice;

use crate::policy::bart::name::{decode, encode, push_octal};
use crate::text::{self, Escaped};

/// Stands for a value that was not taken, or could not be.
pub const NO_VALUE: &[u8] = b"-";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Name,
    Type,
    Size,
    Mode,
    Acl,
    Time,
    Uid,
    Gid,
    /// The checksum, the link's target or the device number.
    Last,
}

/// The fields are as bart writes them, with single spaces between.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ManifestEntry {
    line: Vec<u8>,
    ends: [usize; 9],
    count: usize,
}

/// The order of a manifest, whose lines are sorted whole: a space follows each name.
pub fn name_order(a: &[u8], b: &[u8]) -> Ordering {
    let shared = a.len().min(b.len());
    let next = |name: &[u8]| name.get(shared).copied().unwrap_or(b' ');
    a[..shared].cmp(&b[..shared]).then_with(|| next(a).cmp(&next(b)))
}

impl ManifestEntry {
    /// For a name whose inode can't be read.
    pub fn lost(name: &[u8]) -> Self {
        let mut entry = Self::default();
        entry.push(name);
        entry.push(NO_VALUE);
        entry
    }

    pub fn is_lost(&self) -> bool {
        self.count == 2
    }

    /// Adds the next field.
    pub fn push(&mut self, field: &[u8]) {
        if self.count > 0 {
            self.line.push(b' ');
        }
        self.line.extend_from_slice(field);
        self.ends[self.count] = self.line.len();
        self.count += 1;
    }

    /// Empty where there is no such field.
    pub fn get(&self, field: Field) -> &[u8] {
        match field as usize {
            at if at >= self.count => b"",
            0 => &self.line[..self.ends[0]],
            at => &self.line[self.ends[at - 1] + 1..self.ends[at]],
        }
    }

    pub fn line(&self) -> &[u8] {
        &self.line
    }

    pub fn name(&self) -> &[u8] {
        self.get(Field::Name)
    }

    pub fn letter(&self) -> u8 {
        self.get(Field::Type).first().copied().unwrap_or_default()
    }

    /// The last field, if the type is one of `letters`.
    pub fn last_if(&self, letters: &[u8]) -> &[u8] {
        if letters.contains(&self.letter()) { self.get(Field::Last) } else { b"" }
    }

    pub fn checksum(&self) -> Option<&[u8]> {
        Some(self.last_if(b"F")).filter(|&sum| !sum.is_empty() && sum != NO_VALUE)
    }

    pub fn number(&self, field: Field) -> Option<i128> {
        let radix = match field {
            Field::Mode => 8,
            Field::Time | Field::Last => 16,
            _ => 10,
        };
        i128::from_str_radix(str::from_utf8(self.get(field)).ok()?, radix).ok()
    }

    /// Whether it is a link whose target is as long as its size says.
    pub fn has_whole_target(&self) -> bool {
        self.letter() == b'L'
            && self.number(Field::Size) == Some(decode(self.get(Field::Last)).len() as i128)
    }

    /// Reads a line without its newline. The error says what is wrong with it.
    pub fn parse(line: &[u8]) -> Result<Self, String> {
        let Some(without_return) = line.strip_suffix(b"\r") else {
            return Self::parse_fields(line);
        };
        // A link's target may itself end in a carriage return.
        if line.contains_str(" L ")
            && let Ok(link) = Self::parse_fields(line)
            && link.has_whole_target()
        {
            return Ok(link);
        }
        Self::parse_fields(without_return)
    }

    fn parse_fields(line: &[u8]) -> Result<Self, String> {
        let mut entry = Self { line: Vec::with_capacity(line.len()), ..Self::default() };
        let mut fields = split_fields(line);
        for field in fields.by_ref().take(entry.ends.len()) {
            entry.push(&match (entry.count, entry.letter()) {
                (0, _) | (8, b'L') => canonical(field),
                (8, _) if field.iter().any(u8::is_ascii_uppercase) => {
                    field.to_ascii_lowercase().into()
                }
                _ => field.into(),
            });
        }
        entry.check(entry.count + fields.count()).map(|()| entry)
    }

    fn check(&self, fields: usize) -> Result<(), String> {
        let wrong = |field, what: &str| {
            let value = self.get(field);
            Err(format!("`{}` is not {what}", Escaped(&value[..value.len().min(80)])))
        };
        if !self.name().starts_with(b"/") {
            return wrong(Field::Name, "an absolute path");
        }
        let needed = match self.get(Field::Type) {
            b"D" | b"P" | b"S" | b"O" | b"" => 8,
            b"F" | b"L" | b"B" | b"C" => 9,
            _ => return wrong(Field::Type, "a file type"),
        };
        if fields != needed {
            return Err(format!("the entry has {fields} of its {needed} fields"));
        }
        let numbers = [
            (Field::Size, "a size"),
            (Field::Mode, "an octal mode"),
            (Field::Time, "a hexadecimal time"),
            (Field::Uid, "a user id"),
            (Field::Gid, "a group id"),
            (Field::Last, "a hexadecimal device number"),
        ];
        let numbers = &numbers[..if self.last_if(b"BC").is_empty() { 5 } else { 6 }];
        if let Some(&(field, what)) =
            numbers.iter().find(|(field, _)| self.number(*field).is_none())
        {
            return wrong(field, what);
        }
        match self.checksum() {
            Some(sum) if !sum.iter().all(u8::is_ascii_hexdigit) => wrong(Field::Last, "a checksum"),
            _ => Ok(()),
        }
    }
}

/// Splits at spaces and tabs, except after a backslash: bart writes a space in a name as `\040`,
/// but bart_manifest(4) spells it `\ `.
fn split_fields(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let ends_field = move |&byte: &u8| {
        let was_quoted = is_quoted;
        is_quoted = !was_quoted && byte == b'\\';
        !was_quoted && matches!(byte, b' ' | b'\t')
    };
    line.split(ends_field).filter(|field| !field.is_empty())
}

/// Quoted exactly as bart would have quoted it.
pub fn canonical(name: &[u8]) -> Cow<'_, [u8]> {
    match decode(name) {
        _ if name == br"\000" => name.into(),
        Cow::Borrowed(name) => encode(name),
        Cow::Owned(name) => encode(&name).into_owned().into(),
    }
}

/// bart leaves control characters raw. For a terminal they are quoted too, which reads back the same.
pub fn printable(line: &[u8]) -> Vec<u8> {
    let mut shown = Vec::with_capacity(line.len());
    for (start, end, c) in line.char_indices() {
        if text::is_unsafe(c) || c == char::REPLACEMENT_CHARACTER {
            line[start..end].iter().for_each(|&byte| push_octal(&mut shown, byte));
        } else {
            shown.extend_from_slice(&line[start..end]);
        }
    }
    shown
}
