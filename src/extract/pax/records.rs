//! The records of a pax extended header: `LENGTH KEY=VALUE` and a newline each.

use crate::file::Timestamp;

/// bsdtar before 3.7.5 gives up on a whole archive at a longer extended header.
pub const MAX_HEADER_LEN: usize = 1 << 20;

#[derive(Default)]
pub struct Records(Vec<u8>);

impl Records {
    pub fn add(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        let (key, value) = (key.as_ref(), value.as_ref());
        // The length counts its own digits, and they may carry it past a power of ten.
        let digits = |number: usize| number.ilog10() as usize + 1;
        let rest = key.len() + value.len() + " =\n".len();
        let len = rest + digits(rest + digits(rest));
        for part in [len.to_string().as_bytes(), b" ", key, b"=", value, b"\n"] {
            self.0.extend_from_slice(part);
        }
    }

    /// A decimal number of seconds, so -1.25 is 0.75 seconds after -2.
    pub fn add_time(&mut self, key: &str, Timestamp { seconds, nanoseconds }: Timestamp) {
        let text = match (seconds, nanoseconds) {
            (_, 0) => seconds.to_string(),
            (0.., _) => format!("{seconds}.{nanoseconds:09}"),
            _ => format!("-{}.{:09}", -(seconds + 1), 1_000_000_000 - nanoseconds),
        };
        self.add(key, text);
    }

    pub fn append(&mut self, other: &Self) {
        self.0.extend_from_slice(&other.0);
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_begins_with_its_whole_length() {
        for value_len in 0..1100 {
            let mut records = Records::default();
            records.add("k", "v".repeat(value_len));
            let text = String::from_utf8(records.0).unwrap();
            assert_eq!(text.split(' ').next().unwrap(), text.len().to_string());
        }
    }

    #[test]
    fn times_before_1970_count_their_fraction_backwards() {
        let mut records = Records::default();
        records.add_time("a", Timestamp { seconds: -2, nanoseconds: 750_000_000 });
        records.add_time("b", Timestamp { seconds: -1, nanoseconds: 1 });
        records.add_time("c", Timestamp { seconds: 7, nanoseconds: 1000 });
        assert_eq!(records.0, b"18 a=-1.250000000\n18 b=-0.999999999\n17 c=7.000001000\n");
    }
}
