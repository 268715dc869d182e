#![no_main]

use dumpfs_fuzz::{mend_checksums, run, write};

const DUMP: &[u8] = include_bytes!("../../samples/linux-level1.dump");

// The input is the compressed blocks of `dump -z`, behind a first block that announces them.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    const C_FLAGS: usize = 888;
    const DR_COMPRESSED: u8 = 0x80;
    let mut first = DUMP[..10240].to_vec();
    first[C_FLAGS] |= DR_COMPRESSED;
    mend_checksums(&mut first);
    write("archive", &[&first, input].concat());
    run("verify --no-cache archive", &[]);
    run("ls -l --early --no-cache archive", &[]);
});
