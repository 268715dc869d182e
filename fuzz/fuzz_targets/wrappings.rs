#![no_main]

use dumpfs_fuzz::{run, write};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    write("archive", input);
    run("verify --no-cache archive", &[]);
});
