#![no_main]

use dumpfs_fuzz::{judge, share_out};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    share_out(input, &["tree/.rsync-filter", "tree/usr/src/.rsync-filter", "tree/usr/a", "tree/a"]);
    judge("-F");
    judge("-F --start /usr");
});
