#![no_main]

use dumpfs_fuzz::{DUMP, run, write};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    write("dumpdates", input);
    run("info --no-cache --dumpdates dumpdates", &[DUMP]);
});
