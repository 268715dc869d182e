#![no_main]

use dumpfs_fuzz::{run, write};

const DUMP: &[u8] = include_bytes!("../../samples/linux.dump");
const NAMES: [&str; 6] = ["xaa", "xab", "xac", "xae", "xab (1)", "part.9"];

// Each four bytes of the input say where one file's piece of a dump begins, and how long it is.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut places = input.as_chunks().0.iter();
    let mut end = 0;
    for name in NAMES {
        let &[skip, high, low, flip] = places.next().unwrap_or(&[0; 4]);
        let start = (end + 512 * usize::from(skip)) % DUMP.len();
        end = DUMP.len().min(start + usize::from(u16::from_be_bytes([high, low])));
        let mut piece = DUMP[start..end].to_vec();
        if let Some(byte) = piece.get_mut(97 * usize::from(flip)).filter(|_| flip > 0) {
            *byte ^= 1;
        }
        write(name, &piece);
    }
    run("verify --no-cache", &NAMES);
});
