#![no_main]

use dumpfs_fuzz::{run, write};

// As `wrappings`, with seeds of its own: every framing of a tape image.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    write("archive", input);
    run("verify --no-cache archive", &[]);
});
