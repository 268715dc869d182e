//! What the targets share. Most write their input to a file and run real commands on it, so that
//! evaluating and printing are fuzzed along with parsing. A command may fail, but not panic or hang.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Once;
use std::{env, fs, process};

/// A small, whole dump of `/`.
pub const DUMP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../samples/linux.dump");

const TREE: [&str; 7] =
    ["etc/motd", "tmp/.lock", "usr/core", "usr/src/a.o", "usr/src/errs/log", "var/a b", "var/é"];

/// Writes a file in this process's own folder. That becomes the working directory, and holds a
/// small tree named `tree`.
pub fn write(path: &str, bytes: &[u8]) {
    static SET_UP: Once = Once::new();
    SET_UP.call_once(|| {
        let folder = env::temp_dir().join(format!("dumpfs-fuzz-{}", process::id()));
        for file in TREE.map(|file| folder.join("tree").join(file)) {
            fs::create_dir_all(file.parent().unwrap_or(Path::new("."))).unwrap();
            fs::write(file, "contents").unwrap();
        }
        env::set_current_dir(folder).unwrap();
    });
    fs::write(path, bytes).unwrap();
}

/// Runs a command line whose words are separated by spaces, with `more` words after it.
pub fn run(words: &str, more: &[&str]) {
    type Commands = BTreeMap<String, Box<dyn Fn()>>;
    thread_local!(static PREPARED: RefCell<Commands> = RefCell::default());
    let words: Vec<_> = words.split(' ').chain(more.iter().copied()).collect();
    let prepare = || Box::new(dumpfs::fuzzing::prepare_command(&words)) as Box<dyn Fn()>;
    PREPARED.with_borrow_mut(|prepared| prepared.entry(words.join(" ")).or_insert_with(prepare)());
}

/// Runs every policy command. `--root /` keeps the rules from naming any file of the host.
pub fn judge(flags: &str) {
    for command in ["policy --json", "lint", "explain --path /usr/src/errs/log"] {
        run(&format!("{command} tree --root / {flags}"), &[]);
    }
}

/// Gives the input to as many files as it has parts between form feeds.
pub fn share_out(input: &[u8], files: &[&str]) {
    let mut parts = input.splitn(files.len(), |&byte| byte == b'\x0c');
    files.iter().for_each(|file| write(file, parts.next().unwrap_or_default()));
}

/// Mends the checksum of whatever has a header's magic number, so that changes get past it.
pub fn mend_checksums(dump: &mut [u8]) {
    const SUM: u32 = 84446;
    const MAGIC: [u32; 4] = [60011, 60012, 60013, 0x1954_0119];
    for start in (0..dump.len().saturating_sub(1023)).step_by(512) {
        let header = &mut dump[start..start + 1024];
        let (words, _) = header.as_chunks_mut::<4>();
        for order in [u32::to_le, u32::to_be] {
            let read = |word: &[u8; 4]| order(u32::from_ne_bytes(*word));
            if MAGIC.contains(&read(&words[6])) {
                words[7] = [0; 4];
                let rest = words.iter().map(read).fold(SUM, u32::wrapping_sub);
                words[7] = order(rest).to_ne_bytes();
            }
        }
        // The 16-bit dialects sum a record of 512 bytes, or of 1024 with the magic number 60012.
        let (words, _) = header.as_chunks_mut::<2>();
        let words = match u16::from_le_bytes(words[9]) {
            60011 => &mut words[..256],
            60012 => words,
            _ => continue,
        };
        words[10] = [0; 2];
        let rest = words.iter().map(|word| u16::from_le_bytes(*word));
        words[10] = rest.fold(SUM as u16, u16::wrapping_sub).to_le_bytes();
    }
}
