//! Many archives that are opened with one context.

use std::fs;

use super::*;
use crate::context::Context;
use crate::source::{Start, first_header};

#[test]
fn archives_that_share_a_context_share_its_descriptors() {
    // Only Linux lists a process's open files there.
    let Ok(_) = fs::read_dir("/proc/self/fd") else { return };
    let folder = tempfile::tempdir().unwrap();
    // With no memory at all, each index must go to the one scratch file.
    let context = Context::with_budget(0);
    let settings = Settings {
        context,
        no_cache: true,
        spool: Some(folder.path().into()),
        ..Settings::default()
    };
    let (dump, packed) = (&SAMPLE[..BLOCK_LEN], through("gzip", &SAMPLE[..BLOCK_LEN]));
    let open_number = |number: usize| {
        let path = folder.path().join(number.to_string());
        fs::write(&path, if number.is_multiple_of(4) { &packed } else { dump }).unwrap();
        open(&[path], &settings).unwrap()
    };
    let archives: Vec<_> = (0..600).map(open_number).collect();
    for archive in &archives {
        assert!(bytes_at(&*archive.streams[0].medium, 0, BLOCK_LEN) == dump);
    }
    let open_files = || {
        let targets =
            fs::read_dir("/proc/self/fd").unwrap().flat_map(|entry| fs::read_link(entry?.path()));
        targets.filter(|target| target.starts_with(folder.path())).count()
    };
    assert!((1..=530).contains(&open_files()), "{}", open_files());
    drop(archives);
    assert_eq!(open_files(), 0);
}

#[test]
fn the_first_header_is_read_through_compressions() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let start = |bytes: &[u8]| {
        fs::write(&file, bytes).unwrap();
        first_header(file.path(), &Settings::default()).unwrap()
    };
    for script in ["cat", "gzip", "gzip | xz", "gzip | head -c 8000"] {
        let Start::Volume { head, .. } = start(&through(script, &LONG)) else { panic!("{script}") };
        assert!(head == SAMPLE[..4096], "{script}");
    }
    let with_crs = bstr::ByteSlice::replace(SAMPLE, "\n", "\r\n");
    for wrapped in [simh(&[SAMPLE], 2), SAMPLE[100..].to_vec(), with_crs] {
        assert!(matches!(start(&wrapped), Start::Wrapped));
    }
    let Start::Other { description } = start(&through("gzip", b"a log\n")) else { panic!() };
    assert_eq!(description, "text (inside gzip)");
}
