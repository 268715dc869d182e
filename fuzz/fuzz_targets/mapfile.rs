#![no_main]

use dumpfs_fuzz::{DUMP, run, write};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    write("map", input);
    run("verify --no-cache --mapfile map", &[DUMP]);
});
