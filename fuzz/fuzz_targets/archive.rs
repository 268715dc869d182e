#![no_main]

use dumpfs_fuzz::{mend_checksums, run, write};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut dump = input.to_vec();
    mend_checksums(&mut dump);
    write("archive", &dump);
    for command in [
        "info",
        "verify",
        "ls -l --search bisect",
        "manifest -n --damaged zero",
        "history --path /etc",
    ] {
        run(command, &["--no-cache", "archive"]);
    }
    run("extract --to-tar /dev/null", &["--no-cache", "archive"]);
});
