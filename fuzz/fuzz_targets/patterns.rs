#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| dumpfs::fuzzing::match_patterns(input));
