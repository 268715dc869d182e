//! dumpdates: the writer's record of the last dump of each device at each level.

use bstr::ByteSlice;

use crate::date::ClockTime;
use crate::error::{Error, Result};
use crate::text::Decoded;

/// No zone is further than this from Greenwich, and all are a whole number of quarter hours away.
const FURTHEST_ZONE: i64 = 14 * 3600;
const ZONE_STEP: i64 = 900;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Recorded {
    pub device: Vec<u8>,
    pub level: u32,
    pub date: ClockTime,
}

impl Recorded {
    /// How far from Greenwich the clock must have been, if this is the dump of the Unix time `date`.
    pub fn zone_if_at(&self, date: i64) -> Option<i64> {
        let zone = self.date.seconds().checked_sub(date)?;
        let furthest = if self.date.offset.is_some() { 0 } else { FURTHEST_ZONE };
        ((-furthest..=furthest).contains(&zone) && zone % ZONE_STEP == 0).then_some(zone)
    }
}

/// `name` is the file's, for errors.
pub fn parse(name: impl std::fmt::Display, bytes: &[u8]) -> Result<Vec<Recorded>> {
    let text = Decoded::new(bytes).text;
    let lines = text.replace("\r\n", "\n").replace("\r", "\n").replace("\u{a0}", " ");
    let filled =
        (1..).zip(lines.lines()).filter(|(_, line)| !matches!(line.trim(), [] | [b'#', ..]));
    let parsed = filled.map(|(number, line)| {
        parse_line(line).ok_or_else(|| {
            Error::invalid("expected a device, a level and a date")
                .about(format!("{name}:{number}"))
                .with_hint(
                    "a line of dumpdates reads like: /dev/sda1 0 Sun Mar  3 02:00:00 2024 +0100",
                )
        })
    });
    parsed.collect()
}

/// Read from the right, since Linux dump records the name as it was typed, spaces and all.
fn parse_line(line: &[u8]) -> Option<Recorded> {
    let fields: Vec<&[u8]> = line.fields().collect();
    [5, 6].into_iter().find_map(|date_words| {
        let (start, date) = fields.split_at_checked(fields.len().checked_sub(date_words)?)?;
        let date = ClockTime::parse(
            &date.iter().map(|word| word.to_str().ok()).collect::<Option<Vec<_>>>()?,
        )?;
        let (level, device) = start.split_last().filter(|(_, device)| !device.is_empty())?;
        Some(Recorded {
            device: device.join(&b' '),
            level: level.to_str().ok()?.parse().ok()?,
            date,
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solaris_bsd_and_linux_spellings() {
        let text = "/dev/rdsk/c0t0d0s0               0 Mon Mar  4 03:15:00 1991\r\n\
                    /dev/rwd0a\t9 Mon Mar  4 02:15:00 1991\n\n\
                    /srv/my files 12 Sun Mar  3 21:15:00 1991 -0500";
        let lines = parse("d", text.as_bytes()).unwrap();
        let gist: Vec<_> = lines
            .iter()
            .map(|line| (line.device.to_str().unwrap(), line.level, line.zone_if_at(668_052_900)))
            .collect();
        assert_eq!(
            gist,
            [
                ("/dev/rdsk/c0t0d0s0", 0, Some(3600)),
                ("/dev/rwd0a", 9, Some(0)),
                ("/srv/my files", 12, Some(0))
            ]
        );
        assert_eq!(lines[0].zone_if_at(668_052_901), None);
        assert_eq!(lines[2].zone_if_at(668_052_900 + 3600), None);
    }

    #[test]
    fn a_bad_line_is_named() {
        let error =
            parse("d", b"/dev/a 0 Mon Mar  4 03:15:00 1991\n/dev/a 1 Mon Mar  4\n").unwrap_err();
        assert_eq!(error.to_string(), "d:2: expected a device, a level and a date");
    }
}
