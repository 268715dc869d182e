//! Dates as people and programs write them.

use std::ops::RangeInclusive;

use jiff::Span;
use jiff::civil::{Date, DateTime};
use jiff::fmt::strtime;
use jiff::tz::TimeZone;

use crate::error::{Error, Result};
use crate::text::Escaped;
pub use crate::text::{format_utc, iso};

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
    parse_span(text, local).map(|span| *span.end())
}

/// All the seconds that a user means: those of a day, or just one.
pub fn parse_span(text: &str, local: &TimeZone) -> Result<RangeInclusive<i64>> {
    span_at(text, local, now()).ok_or_else(|| {
        let hint = "write it as 1991-03-04, 1991-03-04T02:15:00Z, \"Mon Mar  4 02:15:00 1991\", \
                    yesterday or \"3 days ago\"";
        Error::invalid(format!("\"{}\" is not a date", Escaped(text.as_bytes()))).with_hint(hint)
    })
}

/// As [`format_utc`], by the clocks of `zone`.
pub fn format_in(seconds: i64, zone: &TimeZone, format: &str) -> String {
    match jiff::Timestamp::from_second(seconds) {
        Ok(time) => zone.to_datetime(time).strftime(format).to_string(),
        Err(_) => format!("@{seconds}"),
    }
}

pub fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

/// The date that a calendar in `zone` shows at a Unix time.
pub fn day_of(seconds: i64, zone: &TimeZone) -> Option<Date> {
    Some(zone.to_datetime(jiff::Timestamp::from_second(seconds).ok()?).date())
}

/// From midnight to the second before the next, however the clocks change between.
pub fn seconds_of(day: Date, zone: &TimeZone) -> Option<RangeInclusive<i64>> {
    let start = |day: Date| Some(zone.to_timestamp(day.into()).ok()?.as_second());
    Some(start(day)?..=day.tomorrow().ok().and_then(start).map_or(i64::MAX, |next| next - 1))
}

/// The seconds in `90m`, `26h`, `2d` or `1w`. A day has 24 hours here.
pub fn parse_duration(text: &str) -> Result<i64, String> {
    let relative = jiff::SpanRelativeTo::days_are_24_hours();
    let duration = text.parse::<Span>().and_then(|span| span.to_duration(relative));
    match duration {
        Ok(duration) if !duration.is_negative() => Ok(duration.as_secs()),
        _ => Err("write it as 90m, 26h, 2d or 1w".into()),
    }
}

fn span_at(text: &str, local: &TimeZone, now: i64) -> Option<RangeInclusive<i64>> {
    let days_ago = |span: Span| seconds_of(day_of(now, local)?.checked_sub(span).ok()?, local);
    let seconds_ago = |seconds: i64| Some(now - seconds..=now - seconds);
    let lower_case = text.to_ascii_lowercase();
    match lower_case.split_whitespace().collect::<Vec<_>>()[..] {
        ["now"] => seconds_ago(0),
        ["today"] => days_ago(Span::new()),
        ["yesterday"] => days_ago(Span::new().days(1)),
        [count, unit, "ago"] => {
            let count = i64::from(count.parse::<u32>().ok()?);
            match unit.strip_suffix('s').unwrap_or(unit) {
                "second" => seconds_ago(count),
                "minute" => seconds_ago(count * 60),
                "hour" => seconds_ago(count * 3600),
                "day" => days_ago(Span::new().try_days(count).ok()?),
                "week" => days_ago(Span::new().try_weeks(count).ok()?),
                "month" => days_ago(Span::new().try_months(count).ok()?),
                "year" => days_ago(Span::new().try_years(count).ok()?),
                _ => None,
            }
        }
        // jiff would also take a date with a time, and drop the time.
        [word] if word.len() <= "1991-03-04".len() && !word.starts_with('@') => {
            seconds_of(word.parse().ok()?, local)
        }
        _ => parse_time(&Vec::from_iter(text.split_whitespace()), local).map(|time| time..=time),
    }
}

fn parse_time(words: &[&str], local: &TimeZone) -> Option<i64> {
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
    fn a_relative_day_is_the_whole_of_a_local_day() {
        // Clocks went forward on 29 March 2026, so that day has 23 hours.
        let paris = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let time = |text| parse(text, &paris).unwrap();
        let span = |text| span_at(text, &paris, time("2026-03-29T22:30:00Z"));
        let short_day = time("2026-03-28T23:00:00Z")..=time("2026-03-29T21:59:59Z");
        assert_eq!(span("Yesterday"), Some(short_day));
        assert_eq!(span("3 days ago"), span("2026-03-27"));
        assert_eq!(span("1 week ago"), span("2026-03-23"));
        assert_eq!(span("1 month ago"), span("2026-02-28"));
        assert_eq!(span("2 hours ago"), span("2026-03-29T20:30:00Z"));
        for text in ["-1 days ago", "4000000000 years ago", "3 dumps ago", "3 days", ""] {
            assert_eq!(span(text), None, "{text}");
        }
    }

    #[test]
    fn durations_need_a_unit() {
        assert_eq!(["26h", "2d", "1d12h"].map(parse_duration), [93_600, 172_800, 129_600].map(Ok));
        assert!(["26", "-2d", "1y", ""].iter().all(|text| parse_duration(text).is_err()));
    }

    #[test]
    fn a_day_includes_its_dumps_and_nonsense_is_refused() {
        assert_eq!(parse("1970-01-01", &TimeZone::UTC), Ok(86399));
        assert!(parse("last Tuesday", &TimeZone::UTC).is_err());
        assert!(parse("1991-02-30", &TimeZone::UTC).is_err());
    }
}
