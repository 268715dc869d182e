//! The `# Command line:` in a map's heading, which tells how the image lies to the rescued device.

use std::path::Path;

/// The short options of ddrescue that take a value.
const WITH_VALUE: &str = "abceEFHiKmorsTxXZ";
/// Its long options that take one, where that is not joined by `=`.
const LONG_WITH_VALUE: [&str; 12] = [
    "min-", "max-", "cluster", "fill", "test", "skip", "domain", "retry", "size", "timeout",
    "extend", "log-",
];

#[derive(Debug, Default, PartialEq, Eq)]
pub struct CommandLine {
    /// What to add to a position in the map to get the offset in the image: `-o` less `-i`.
    pub shift: i128,
    /// The name of the image, without its directory.
    pub image: Option<String>,
}

impl CommandLine {
    /// `None` if a position can't be understood. Another program's line gives no shift: ddrescuelog
    /// writes its own when it shifts a map.
    pub fn parse(line: &str) -> Option<Self> {
        let mut words = line.split_whitespace();
        if !words.next().is_some_and(|program| program.ends_with("ddrescue")) {
            return Some(Self::default());
        }
        let (mut input, mut output, mut sector, mut operands) = (None, None, None, Vec::new());
        while let Some(word) = words.next() {
            let (option, joined) = match split_option(word) {
                Word::Operand => {
                    operands.push(word);
                    continue;
                }
                Word::Flag => continue,
                Word::WithValue(option, joined) => (option, joined),
            };
            let value = joined.or_else(|| words.next());
            match option {
                'i' => input = value,
                'o' => output = value,
                'b' => sector = value,
                _ => {}
            }
        }
        let sector = bytes(sector.unwrap_or("512"), 1)?;
        let input = bytes(input.unwrap_or("0"), sector)?;
        let output = output.map_or(Some(input), |text| bytes(text, sector))?;
        // Names are not quoted, so more than three operands can't be told apart.
        let image = match operands[..] {
            [_, image, _] => {
                Path::new(image).file_name().map(|name| name.to_string_lossy().into_owned())
            }
            _ => None,
        };
        Some(Self { shift: i128::from(output) - i128::from(input), image })
    }
}

enum Word<'a> {
    Operand,
    Flag,
    /// The option's letter, and its value unless that is the next word.
    WithValue(char, Option<&'a str>),
}

fn split_option(word: &str) -> Word<'_> {
    if let Some(long) = word.strip_prefix("--") {
        let (name, value) =
            long.split_once('=').map_or((long, None), |(name, value)| (name, Some(value)));
        // A long option may be abbreviated.
        let is = |full: &str| name.len() >= 2 && full.starts_with(name);
        return match () {
            () if is("input-position") => Word::WithValue('i', value),
            () if is("output-position") => Word::WithValue('o', value),
            () if is("sector-size") || is("block-size") => Word::WithValue('b', value),
            () if LONG_WITH_VALUE.iter().any(|option| name.starts_with(option)) => {
                Word::WithValue('-', value)
            }
            () => Word::Flag,
        };
    }
    let Some(letters) = word.strip_prefix('-') else { return Word::Operand };
    match letters.char_indices().find(|&(_, letter)| WITH_VALUE.contains(letter)) {
        Some((at, letter)) => {
            Word::WithValue(letter, Some(&letters[at + 1..]).filter(|value| !value.is_empty()))
        }
        None => Word::Flag,
    }
}

/// A number as ddrescue takes it: `0x8000`, `64s`, `1MiB`, `30_000k`.
fn bytes(text: &str, sector: u64) -> Option<u64> {
    let text = text.replace('_', "");
    let is_hex = text.starts_with("0x") || text.starts_with("0X");
    let is_digit =
        |c: char| c.is_ascii_digit() || is_hex && (c.is_ascii_hexdigit() || "xX".contains(c));
    let (digits, suffix) = text.split_at(text.find(|c| !is_digit(c)).unwrap_or(text.len()));
    let (suffix, unit) = match suffix.strip_suffix('s') {
        Some(multiplier) => (multiplier, sector),
        None => (suffix.trim_end_matches('B'), 1),
    };
    let (prefix, base) =
        suffix.strip_suffix('i').map_or((suffix, 1000u64), |prefix| (prefix, 1024));
    let power = ["", "k", "m", "g", "t", "p", "e"]
        .iter()
        .position(|known| known.eq_ignore_ascii_case(prefix))?;
    super::map::number(digits)?.checked_mul(base.pow(power as u32))?.checked_mul(unit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shift_is_the_output_position_less_the_input_position() {
        for (options, shift) in [
            ("-q", 0),
            ("-i 1048576", 0),
            ("-q -H faults -o 32768", 32768),
            ("-qi1MiB -o0", -1048576),
            ("-dr3 --input-position=30k --out 0x10", -29984),
            ("-i 64s -o 0 -b 2Ki", -131072),
        ] {
            let line =
                CommandLine::parse(&format!("/bin/ddrescue {options} /dev/sdb d/a.img a.map"));
            assert_eq!(line, Some(CommandLine { shift, image: Some("a.img".into()) }), "{options}");
        }
        assert_eq!(
            CommandLine::parse("ddrescuelog --shift -o 512 a.map"),
            Some(CommandLine::default())
        );
        assert_eq!(CommandLine::parse("ddrescue -o lots disk a.img a.map"), None);
    }
}
