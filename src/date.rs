//! Dates as people and programs write them.

use jiff::civil::{Date, DateTime};
use jiff::fmt::strtime;
use jiff::tz::TimeZone;

use crate::error::{Error, Result};
use crate::text::Escaped;

/// `1991-03-04T02:15:00Z`.
pub fn iso(seconds: i64) -> String {
    format_utc(seconds, "%Y-%m-%dT%H:%M:%SZ")
}

/// By strftime(3)'s rules. A time beyond the calendar is shown as `@SECONDS`.
pub fn format_utc(seconds: i64, format: &str) -> String {
    jiff::Timestamp::from_second(seconds)
        .map_or_else(|_| format!("@{seconds}"), |time| time.strftime(format).to_string())
}

/// A date in the form of ctime(3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClockTime {
    clock: DateTime,
    /// Seconds east of Greenwich, if a zone is given.
    pub offset: Option<i32>,
}

impl ClockTime {
    /// `Mon Mar  4 02:15:00 1991`, with or without a zone before or after the year.
    pub fn parse(words: &[&str]) -> Option<Self> {
        let zone_of = |word: &str| match word {
            "UTC" | "GMT" | "Z" => Some(0),
            _ => Some(strtime::parse("%z", word.replace(':', "")).ok()?.offset()?.seconds()),
        };
        let (year, offset) = match words.get(4..)? {
            [year] => (year, None),
            [year, zone] | [zone, year] if year.starts_with(|c: char| c.is_ascii_digit()) => {
                (year, Some(zone_of(zone)?))
            }
            _ => return None,
        };
        // The day of the week is redundant, so it is ignored even if it is wrong.
        let text = format!("{} {year}", words[1..4].join(" "));
        Some(Self { clock: DateTime::strptime("%b %d %H:%M:%S %Y", text).ok()?, offset })
    }

    /// Unix time, taking a date with no zone to be in UTC.
    pub fn seconds(self) -> i64 {
        self.clock.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_secs()
            - i64::from(self.offset.unwrap_or(0))
    }
}

impl std::fmt::Display for ClockTime {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.offset {
            Some(_) => f.write_str(&iso(self.seconds())),
            None => write!(f, "{} (local time)", self.clock),
        }
    }
}

/// The Unix time that a user means. With no zone it is in `local`, and a day alone means its end.
pub fn parse(text: &str, local: &TimeZone) -> Result<i64> {
    let words: Vec<&str> = text.split_whitespace().collect();
    parse_words(&words, local).ok_or_else(|| {
        let hint = "write it as 1991-03-04, 1991-03-04T02:15:00Z or \"Mon Mar  4 02:15:00 1991\"";
        Error::invalid(format!("\"{}\" is not a date", Escaped(text.as_bytes()))).with_hint(hint)
    })
}

fn parse_words(words: &[&str], local: &TimeZone) -> Option<i64> {
    let in_zone = |zone: &TimeZone, clock| Some(zone.to_timestamp(clock).ok()?.as_second());
    let text = words.join(" ");
    if let Some(seconds) = text.strip_prefix('@') {
        return seconds.parse().ok();
    }
    if let Ok(time) = text.parse::<jiff::Timestamp>() {
        return Some(time.as_second());
    }
    // The name of a dump under `.dumpfs/dumps`.
    if let Ok(clock) = DateTime::strptime("%Y-%m-%dT%H%M%SZ", text.split("-level").next()?) {
        return in_zone(&TimeZone::UTC, clock);
    }
    // jiff would also take a date with a time, and drop the time.
    if text.len() <= "1991-03-04".len()
        && let Ok(day) = text.parse::<Date>()
    {
        return in_zone(local, day.at(23, 59, 59, 0));
    }
    if let Ok(clock) = text.parse::<DateTime>() {
        return in_zone(local, clock);
    }
    let time = ClockTime::parse(words)?;
    if time.offset.is_some() { Some(time.seconds()) } else { in_zone(local, time.clock) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_one_moment() {
        let paris = TimeZone::fixed(jiff::tz::offset(1));
        let spellings = [
            "1991-03-04T02:15:00Z",
            "1991-03-04T03:15:00+01:00",
            "1991-03-04 03:15",
            "19910304T021500Z",
            "1991-03-04T021500Z-level0",
            "@668052900",
            "Mon Mar  4 03:15:00 1991",
            "Mon Mar 4 02:15:00 UTC 1991",
            "Sun Mar  3 21:15:00 1991 -0500",
        ];
        for text in spellings {
            assert_eq!(parse(text, &paris), Ok(668_052_900), "{text}");
        }
    }

    #[test]
    fn a_day_includes_its_dumps_and_nonsense_is_refused() {
        assert_eq!(parse("1970-01-01", &TimeZone::UTC), Ok(86399));
        assert!(parse("last Tuesday", &TimeZone::UTC).is_err());
        assert!(parse("1991-02-30", &TimeZone::UTC).is_err());
    }
}
