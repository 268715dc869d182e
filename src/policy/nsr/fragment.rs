//! Cutting a line of directives at what stands outside quotes.

use bstr::ByteSlice;

/// Part of a line, and its offset in the whole text.
#[derive(Clone, Copy)]
pub struct Fragment<'a> {
    pub at: usize,
    pub text: &'a [u8],
}

impl Fragment<'_> {
    pub fn before(self, end: usize) -> Self {
        Self { at: self.at, text: &self.text[..end] }
    }

    pub fn after(self, start: usize) -> Self {
        Self { at: self.at + start, text: &self.text[start..] }
    }

    pub fn trimmed(self) -> Self {
        let rest = self.after(self.text.len() - self.text.trim_ascii_start().len());
        rest.before(rest.text.trim_ascii_end().len())
    }

    /// The first place outside double quotes at which `wanted` holds of the rest.
    pub fn find(self, wanted: impl Fn(&[u8]) -> bool) -> Option<usize> {
        let mut quoted = false;
        (0..self.text.len()).find(|&at| {
            quoted ^= self.text[at] == b'"';
            !quoted && wanted(&self.text[at..])
        })
    }

    pub fn without_comment(self) -> Self {
        self.before(self.find(|rest| rest[0] == b'#').unwrap_or(self.text.len()))
    }

    pub fn words(mut self) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            self = self.trimmed();
            let end = self.find(|rest| rest[0].is_ascii_whitespace()).unwrap_or(self.text.len());
            let word = self.before(end);
            self = self.after(end);
            (end > 0).then_some(word)
        })
    }

    pub fn unquoted(self) -> Vec<u8> {
        self.text.iter().copied().filter(|&byte| byte != b'"').collect()
    }

    pub fn check_quotes(self) -> Result<(), DirectiveError> {
        match self.text.rfind_byte(b'"') {
            Some(last) if self.text.find_iter("\"").count() % 2 == 1 => {
                Err((self.at + last, "this quote is never closed".into()))
            }
            _ => Ok(()),
        }
    }
}

/// An offset, and what is wrong there.
pub type DirectiveError = (usize, String);
