//! The names that split(1) gives: alike but for a counter, in letters or in digits.

use std::path::Path;

/// The most pieces in a row that are taken to be missing.
const MAX_MISSING: u64 = 16;

/// How many names of the series lie between these two, if they are of one series and in order.
pub fn missing_between(earlier: &Path, later: &Path) -> Option<u64> {
    let (mut earlier, mut later) =
        (earlier.file_name()?.as_encoded_bytes(), later.file_name()?.as_encoded_bytes());
    // GNU split widens its counter when it runs out: `xyz` then `xzaaa`, `x89` then `x9000`.
    if later.len() == earlier.len() + 2 {
        let at = earlier.iter().zip(later).position(|(one, other)| one != other)?;
        let widens =
            |old: &[u8], new: &[u8]| earlier[at..].starts_with(old) && later[at..].starts_with(new);
        return (widens(b"yz", b"zaaa") || widens(b"89", b"9000")).then_some(0);
    }
    while let ([one, rest @ ..], [other, other_rest @ ..]) = (earlier, later)
        && one == other
    {
        (earlier, later) = (rest, other_rest);
    }
    while let ([rest @ .., one], [other_rest @ .., other]) = (earlier, later)
        && one == other
    {
        (earlier, later) = (rest, other_rest);
    }
    let alphabets: [&[u8]; 3] = [b"0123456789", b"abcdefghijklmnopqrstuvwxyz", b"0123456789abcdef"];
    let distances = alphabets.into_iter().filter_map(|alphabet| {
        let value = |counter: &[u8]| {
            counter.iter().try_fold(0u64, |value, byte| {
                let digit = alphabet.iter().position(|digit| digit == byte)? as u64;
                value.checked_mul(alphabet.len() as u64)?.checked_add(digit)
            })
        };
        value(later)?.checked_sub(value(earlier)?)?.checked_sub(1)
    });
    distances.min().filter(|&missing| missing <= MAX_MISSING && !earlier.is_empty())
}

/// Whether they could be two names of one series, however far apart.
pub fn is_one_series(one: &Path, other: &Path) -> bool {
    let (Some(ours), Some(theirs)) = (one.file_name(), other.file_name()) else { return false };
    let is_near = missing_between(one, other).or(missing_between(other, one)).is_some();
    let counts = |(ours, theirs): (&u8, &u8)| {
        ours == theirs || ours.is_ascii_alphanumeric() && theirs.is_ascii_alphanumeric()
    };
    let is_alike = ours.len() == theirs.len()
        && ours.as_encoded_bytes().iter().zip(theirs.as_encoded_bytes()).all(counts);
    ours != theirs && (is_near || is_alike)
}

/// Whether one is the other with a mark of a copy after it: `xab (1)`, `xab.part`, `old/xab`.
pub fn is_variant(one: &Path, other: &Path) -> bool {
    let (Some(ours), Some(theirs)) = (one.file_name(), other.file_name()) else { return false };
    let (ours, theirs) = (ours.as_encoded_bytes(), theirs.as_encoded_bytes());
    let mark = ours.strip_prefix(theirs).or(theirs.strip_prefix(ours));
    mark.is_some_and(|mark| mark.first().is_none_or(|byte| !byte.is_ascii_alphanumeric()))
}

/// Sorts each series in order, `part9` before `part10`.
pub fn order(path: &Path) -> impl Ord + use<> {
    let runs = path
        .as_os_str()
        .as_encoded_bytes()
        .chunk_by(|one, other| one.is_ascii_digit() == other.is_ascii_digit());
    runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { 0 }, run.to_vec()))
        .collect::<Vec<_>>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counters_of_every_kind_are_followed() {
        let missing =
            |earlier: &str, later: &str| missing_between(earlier.as_ref(), later.as_ref());
        for (earlier, later) in [
            ("xaa", "xab"),
            ("xaz.gz", "xba.gz"),
            ("x09", "x10"),
            ("p9", "p10"),
            ("xyz", "xzaaa"),
            ("x89", "x9000"),
        ] {
            assert_eq!(missing(earlier, later), Some(0), "{earlier}");
            assert!(order(earlier.as_ref()) < order(later.as_ref()), "{earlier}");
        }
        assert_eq!(missing("xay", "xbb"), Some(2));
        assert_eq!(missing("xab", "xaa"), None);
        assert_eq!(missing("full.dump", "incr.dump"), None);
    }
}
