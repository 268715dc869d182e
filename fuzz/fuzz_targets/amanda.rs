#![no_main]

use dumpfs_fuzz::{run, write};

const DUMP: &[u8] = include_bytes!("../../samples/linux.dump");

// The input is the text of headers, between form feeds. Each gets its padding and a part of a dump.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut joined = Vec::new();
    let texts = input.split(|&byte| byte == b'\x0c').take(8);
    for (text, part) in texts.zip(DUMP.chunks(48 << 10).cycle()) {
        let mut header = [text, b"\x0c\n"].concat();
        header.resize(header.len().max(32 << 10), 0);
        joined.extend([&header, part].concat());
    }
    write("archive", &joined);
    run("verify --no-cache archive", &[]);
});
