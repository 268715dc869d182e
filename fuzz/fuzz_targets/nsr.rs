#![no_main]

use dumpfs_fuzz::{judge, share_out};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    share_out(input, &["tree/.nsr", "tree/usr/src/.nsr", "directives"]);
    judge("--nsr");
    judge("--directives directives --start /usr");
});
