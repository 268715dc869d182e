#![no_main]

use dumpfs_fuzz::{judge, run, write};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    write("rules", input);
    for reading in ["page", "illumos"] {
        judge(&format!("--bart rules --bart-as {reading}"));
        run("manifest tree -n --bart rules --bart-as", &[reading]);
    }
});
