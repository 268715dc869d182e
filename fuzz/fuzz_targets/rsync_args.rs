#![no_main]

use dumpfs_fuzz::{judge, share_out};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    dumpfs::fuzzing::parse_rsync_command(input);
    share_out(input, &["list", "tree/usr/.rsync-filter"]);
    judge("--rsync-args=--files-from=list");
    judge("--rsync-args=-rmF0\t--files-from=list\t--no-R");
});
