#![no_main]

use dumpfs_fuzz::{run, share_out};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    share_out(input, &["control", "test"]);
    run("compare control test", &[]);
    run("compare -p control tree", &[]);
});
