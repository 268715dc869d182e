#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| dumpfs::fuzzing::parse_arguments(input));
