//! How two entries for one path differ.

use super::acl_text;
use super::entry::{Field, ManifestEntry, NO_VALUE};
use crate::policy::bart::{Keyword, Keywords, Reading};

/// The values are as in a manifest, and `-` (for illumos, empty) where a type has no such field.
#[derive(Clone, Copy, Debug)]
pub struct Difference<'a> {
    pub keyword: Keyword,
    pub control: &'a [u8],
    pub test: &'a [u8],
}

pub struct EntryComparison<'a> {
    pub control: &'a ManifestEntry,
    pub test: &'a ManifestEntry,
    pub reading: Reading,
    /// Whether the control, and the test, may have had its sizes cut to 32 bits.
    pub narrow: [bool; 2],
}

impl<'a> EntryComparison<'a> {
    /// In bart's order. What is `unknown` differs even where the two sides look alike.
    pub fn differences(&self, in_force: Keywords, unknown: Keywords) -> Vec<Difference<'a>> {
        let Self { control, test, .. } = *self;
        let field = |keyword, field| {
            let difference =
                Difference { keyword, control: control.get(field), test: test.get(field) };
            (difference, self.agree(field))
        };
        if control.is_lost() || test.is_lost() {
            return Vec::from_iter(
                in_force.has_any_named().then_some(field(Keyword::Type, Field::Type).0),
            );
        }
        let last = |keyword, letters| {
            let [control, test] = [control, test].map(|entry| entry.last_if(letters));
            let agree = control == test;
            // The program leaves a gap, which shifts the later words of a line.
            let is_marked = self.reading == Reading::Page || agree;
            let [control, test] = [control, test]
                .map(|value| if is_marked && value.is_empty() { NO_VALUE } else { value });
            (Difference { keyword, control, test }, agree)
        };
        let fields = [
            Some(field(Keyword::Type, Field::Type)),
            Some(field(Keyword::Size, Field::Size)),
            Some(field(Keyword::Mode, Field::Mode)),
            Some(field(Keyword::Acl, Field::Acl)),
            self.time_keyword(in_force).map(|keyword| field(keyword, Field::Time)),
            Some(field(Keyword::Uid, Field::Uid)),
            Some(field(Keyword::Gid, Field::Gid)),
            Some(last(Keyword::Devnode, b"BC")),
            Some(last(Keyword::Dest, b"L")),
            Some(last(Keyword::Contents, b"F")),
        ];
        let reported =
            fields.into_iter().flatten().filter(|(Difference { keyword, .. }, agree)| {
                unknown.has(*keyword) || (in_force.has(*keyword) && !agree)
            });
        reported.map(|(difference, _)| difference).collect()
    }

    /// The program lets `mtime` govern all three times, and never reports a special file's.
    fn time_keyword(&self, in_force: Keywords) -> Option<Keyword> {
        let is_page = self.reading == Reading::Page;
        let keyword = match [self.control.letter(), self.test.letter()] {
            [b'D', b'D'] => Keyword::Dirmtime,
            [b'L', b'L'] => Keyword::Lnmtime,
            [control, test] if is_page || control != test || control == b'F' => Keyword::Mtime,
            _ => return None,
        };
        (is_page || in_force.has(Keyword::Mtime)).then_some(keyword)
    }

    fn agree(&self, field: Field) -> bool {
        let both = [self.control, self.test];
        let [control, test] = both.map(|entry| entry.get(field));
        if control == test {
            return true;
        }
        match (field, both.map(|entry| entry.number(field))) {
            (Field::Size, [Some(control), Some(test)]) => self.sizes_agree([control, test]),
            // These are 32 bits wide, and some writers sign them.
            (Field::Mode | Field::Time | Field::Uid | Field::Gid, [Some(control), Some(test)]) => {
                control as u32 == test as u32
            }
            (Field::Acl, _) => acl_text::agree([control, test]),
            _ => false,
        }
    }

    fn sizes_agree(&self, sizes: [i128; 2]) -> bool {
        let are_directories = self.control.letter() == b'D' && self.test.letter() == b'D';
        let same_contents =
            self.control.checksum().is_some_and(|sum| self.test.checksum() == Some(sum));
        let has_wrapped = |side: usize| {
            self.narrow[side]
                && sizes[side] == i128::from(sizes[1 - side] as i32)
                && (sizes[side] < 0 || same_contents || self.reading == Reading::Illumos)
        };
        sizes[0] == sizes[1]
            || (are_directories && sizes.contains(&0))
            || has_wrapped(0)
            || has_wrapped(1)
    }
}
