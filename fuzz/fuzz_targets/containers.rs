#![no_main]

use dumpfs_fuzz::{run, write};

/// Mends the checksum of whatever has a tar header's magic, so that changes get past it.
fn mend_tar_checksums(bytes: &mut [u8]) {
    for block in bytes.chunks_exact_mut(512).filter(|block| &block[257..262] == b"ustar") {
        block[148..156].fill(b' ');
        let sum: u32 = block.iter().map(|&byte| u32::from(byte)).sum();
        block[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut container = input.to_vec();
    mend_tar_checksums(&mut container);
    write("archive", &container);
    run("verify --no-cache archive", &[]);
});
