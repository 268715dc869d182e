#![no_main]

use dumpfs_fuzz::{mend_checksums, run, write};

// The decoders that read in order, and the walk that follows a dump as it arrives.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut archive = input.to_vec();
    mend_checksums(&mut archive);
    // Only a compressed file is read as it arrives, so anything else is stored in an lz4 frame.
    if archive.get(24..26) == Some(b"\x6c\xea") || archive.get(26..28) == Some(b"\xea\x6c") {
        archive = stored_in_lz4(&archive);
    }
    write("archive", &archive);
    for command in ["ls -l", "extract --to-tar /dev/null"] {
        run(command, &["--early", "--no-cache", "archive"]);
    }
    dumpfs::fuzzing::look_at_start("archive");
});

fn stored_in_lz4(bytes: &[u8]) -> Vec<u8> {
    const STORED: u32 = 1 << 31;
    let mut frame = b"\x04\x22\x4d\x18\x60\x40\x82".to_vec();
    for block in bytes.chunks(64 << 10) {
        frame.extend((block.len() as u32 | STORED).to_le_bytes());
        frame.extend(block);
    }
    frame.extend([0; 4]);
    frame
}
