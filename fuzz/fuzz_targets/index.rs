#![no_main]

#[allow(dead_code)]
#[path = "../../mount-tests/index/forge.rs"]
mod forge;

use std::fs;
use std::sync::LazyLock;

use dumpfs_fuzz::{run, write};
use forge::Parts;

const KEPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../mount-tests/data/indexes");

static INDEXES: LazyLock<[(&str, Parts); 3]> = LazyLock::new(|| {
    ["v1.dump.gz", "v1.dump.xz", "v1-z.dump"].map(|name| {
        write(name, &fs::read(format!("{KEPT}/{name}")).unwrap());
        (name, Parts::of(&fs::read(format!("{KEPT}/{name}.dumpfs-index")).unwrap()))
    })
});

// The first byte picks an index, and whether its archive is there. The rest are edits to it.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, edits)) = input.split_first() else { return };
    let (archive, parts) = &INDEXES[usize::from(choice) % 3];
    let name = if choice < 128 { format!("{archive}.dumpfs-index") } else { "alone/index".into() };
    fs::create_dir_all("alone").unwrap();
    write(&name, &parts.to_bytes(edits));
    run("cat --no-cache --path last", &[&name]);
    run("info --no-cache --search scan", &[&name]);
    run("ls -l --no-cache --search bisect", &[&name]);
});
