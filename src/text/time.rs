//! Times as messages show them.

/// `1991-03-04T02:15:00Z`.
pub fn iso(seconds: i64) -> String {
    format_utc(seconds, "%Y-%m-%dT%H:%M:%SZ")
}

/// By strftime(3)'s rules. A time beyond the calendar is shown as `@SECONDS`.
pub fn format_utc(seconds: i64, format: &str) -> String {
    jiff::Timestamp::from_second(seconds)
        .map_or_else(|_| format!("@{seconds}"), |time| time.strftime(format).to_string())
}
