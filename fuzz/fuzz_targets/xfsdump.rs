#![no_main]

use dumpfs_fuzz::{run, write};

fn mend_media_checksum(dump: &mut [u8]) {
    let Some(header) = dump.get_mut(..4096) else { return };
    let (words, _) = header.as_chunks_mut::<4>();
    words[3] = [0; 4];
    let rest = words.iter().map(|word| u32::from_be_bytes(*word)).fold(0, u32::wrapping_sub);
    words[3] = rest.to_be_bytes();
}

/// Makes the checksum good in whatever looks like a file header or an extent header.
fn mend_small_checksums(dump: &mut [u8]) {
    for at in (4096..dump.len().saturating_sub(255)).step_by(8) {
        let (words, _) = dump[at..at + 256].as_chunks_mut::<4>();
        let value = |index: usize| u32::from_be_bytes(words[index]);
        let (len, checksum) = match (value(2), value(4), value(5)) {
            (2 | 10, ..) if value(6) >> 12 != 0 && words[32..] == [[0; 4]; 32] => (64, 3),
            (_, 1 | 4 | 8, 1) => (8, 6),
            _ => continue,
        };
        words[checksum] = [0; 4];
        let rest = words[..len].iter().map(|word| u32::from_be_bytes(*word));
        words[checksum] = rest.fold(0, u32::wrapping_sub).to_be_bytes();
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut dump = input.to_vec();
    mend_media_checksum(&mut dump);
    mend_small_checksums(&mut dump);
    write("archive", &dump);
    for command in ["info", "verify", "ls -l --search bisect", "manifest -n --damaged zero"] {
        run(command, &["--no-cache", "archive"]);
    }
    run("extract --to-tar /dev/null", &["--no-cache", "archive"]);
});
