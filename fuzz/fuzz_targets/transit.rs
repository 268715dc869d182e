#![no_main]

use dumpfs_fuzz::{run, write};

const DUMP: &[u8] = include_bytes!("../../samples/linux.dump");

// Each three bytes of the input say how many sectors of the dump come next, and what follows them.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&line_ends, steps)) = input.split_first() else { return };
    let (mut rest, mut mangled) = (DUMP, Vec::new());
    for &[sectors, kind, amount] in steps.as_chunks().0.iter().cycle().take(64) {
        let (read, later) = rest.split_at(rest.len().min(512 * usize::from(sectors)));
        mangled.extend(read);
        rest = later;
        let amount = usize::from(amount) + 1;
        match kind % 4 {
            0 => mangled.resize(mangled.len().next_multiple_of(512 * amount), 0),
            1 => mangled.resize(mangled.len() + 37 * amount, 0),
            2 => mangled.extend(format!("  DUMP: {:amount$}\n", "").bytes()),
            _ => mangled.truncate(mangled.len().saturating_sub(amount)),
        }
    }
    mangled.extend(rest);
    if line_ends % 2 == 1 {
        mangled = mangled.split(|&byte| byte == b'\n').collect::<Vec<_>>().join(&b"\r\n"[..]);
    }
    write("archive", &mangled);
    run("verify --no-cache archive", &[]);
});
