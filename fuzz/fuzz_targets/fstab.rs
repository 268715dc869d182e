#![no_main]

use dumpfs_fuzz::{judge, write};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    write("client", b"type: NSR client; name: v; save set: All, /usr;");
    write("fstab", input);
    judge("--res client --client v --fstab fstab");
});
