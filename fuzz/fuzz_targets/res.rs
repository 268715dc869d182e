#![no_main]

use dumpfs_fuzz::{judge, run, write};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    write("nsr.res", input);
    run("res nsr.res", &[]);
    run("res nsr.res --json --query", &["type: NSR client"]);
    judge("--res nsr.res --client venus");
});
