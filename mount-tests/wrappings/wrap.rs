//! Puts bytes into each wrapping: by the real tool, or as the format's description says.
//! The unit tests of `source` use this file too.

use std::process::Command;

pub const BLOCK_LEN: usize = 10240;

pub struct Wrapping {
    /// As `info` names it.
    pub name: &'static str,
    /// The programs that `wrap` runs.
    pub needs: &'static [&'static str],
    pub wrap: fn(&[u8]) -> Vec<u8>,
}

#[rustfmt::skip]
pub const ALL: &[Wrapping] = &[
    Wrapping { name: "gzip", needs: &["gzip"], wrap: |dump| through("gzip -c $0", dump) },
    Wrapping { name: "gzip", needs: &["gzip"], wrap: |dump| in_members("gzip", dump) },
    Wrapping { name: "Quasijarus compress", needs: &["gzip"], wrap: quasijarus },
    Wrapping { name: "compress", needs: &["compress"], wrap: |dump| through("compress -f", dump) },
    Wrapping { name: "compress", needs: &["compress"], wrap: |dump| through("compress -f -b 12", dump) },
    Wrapping { name: "bzip2", needs: &["bzip2"], wrap: |dump| through("bzip2 -1", dump) },
    Wrapping { name: "bzip2", needs: &["bzip2"], wrap: |dump| in_members("bzip2", dump) },
    Wrapping { name: "xz", needs: &["xz"], wrap: |dump| through("xz -1 --block-size=200000", dump) },
    Wrapping { name: "xz", needs: &["xz"], wrap: |dump| in_members("xz -C sha256 --x86 --lzma2=preset=0", dump) },
    Wrapping { name: "zstd", needs: &["zstd"], wrap: |dump| through("zstd -c $0", dump) },
    Wrapping { name: "zstd", needs: &["zstd"], wrap: |dump| through("pzstd -q -1 -c", dump) },
    Wrapping { name: "SIMH tape image", needs: &[], wrap: |dump| simh(&[b"odd", dump], 2) },
    Wrapping { name: "E11 tape image", needs: &[], wrap: |dump| simh(&[b"odd", dump], 1) },
    Wrapping { name: "TPC tape image", needs: &[], wrap: tpc },
    Wrapping { name: "AWS tape image", needs: &[], wrap: aws },
    Wrapping { name: "AWS tape image", needs: &["hetupd"], wrap: |dump| het("-s", dump) },
    Wrapping { name: "HET tape image", needs: &["hetupd"], wrap: |dump| het("-z", dump) },
    Wrapping { name: "HET tape image", needs: &["hetupd"], wrap: |dump| het("-b -c 4096", dump) },
    Wrapping { name: "big-endian SIMH tape image", needs: &[], wrap: |dump| framed(&[b"odd", dump], 2, u32::to_be_bytes) },
    Wrapping { name: "Amanda", needs: &[], wrap: |dump| amanda("FILE", "", "", dump) },
    Wrapping { name: "swapped bytes", needs: &["dd"], wrap: |dump| through("dd conv=swab bs=10k status=none if=$0", dump) },
    Wrapping { name: "8192 bytes of label or padding", needs: &[], wrap: |dump| [&[0; 8192], dump].concat() },
    Wrapping { name: "81 bytes of label or padding", needs: &[], wrap: |dump| [format!("{:81}", "VOL1").as_bytes(), dump].concat() },
];

/// What a shell script prints, given `bytes` as its input and as the file `$0`.
pub fn through(script: &str, bytes: &[u8]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("input");
    std::fs::write(&path, bytes).unwrap();
    let input = std::fs::File::open(&path).unwrap();
    let output = Command::new("sh").args(["-ec", script]).arg(path).stdin(input).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn in_members(script: &str, dump: &[u8]) -> Vec<u8> {
    dump.chunks(dump.len() / 3 + 1).flat_map(|member| through(script, member)).collect()
}

fn quasijarus(dump: &[u8]) -> Vec<u8> {
    let gzip = through("gzip -n", dump);
    [b"\x1f\xa1", &gzip[10..gzip.len() - 8]].concat()
}

/// With blocks padded to a multiple of `alignment`: 2 for SIMH, 1 for E11.
pub fn simh(files: &[&[u8]], alignment: usize) -> Vec<u8> {
    framed(files, alignment, u32::to_le_bytes)
}

fn framed(files: &[&[u8]], alignment: usize, word: fn(u32) -> [u8; 4]) -> Vec<u8> {
    let mut image = Vec::new();
    for file in files {
        for block in file.chunks(BLOCK_LEN) {
            let len = word(block.len() as u32);
            image.extend([&len, block, &[0][..block.len() % alignment], &len].concat());
        }
        image.extend([0; 4]);
    }
    image.extend([0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff]);
    image
}

fn tpc(dump: &[u8]) -> Vec<u8> {
    let frame = |block: &[u8]| {
        [&(block.len() as u16).to_le_bytes(), block, &[0][..block.len() % 2]].concat()
    };
    dump.chunks(BLOCK_LEN).chain([&[][..]; 2]).flat_map(frame).collect()
}

fn aws(dump: &[u8]) -> Vec<u8> {
    let (mut image, mut previous) = (Vec::new(), [0; 2]);
    for block in dump.chunks(BLOCK_LEN).chain([&[][..]; 2]) {
        let len = (block.len() as u16).to_le_bytes();
        let flags = if block.is_empty() { 0x40 } else { 0xa0 };
        image.extend([&len, &previous, &[flags, 0], block].concat());
        previous = len;
    }
    image
}

/// Hercules's own conversion of an AWS image.
fn het(flags: &str, dump: &[u8]) -> Vec<u8> {
    through(&format!("hetupd {flags} $0 $0.het >&2; cat $0.het"), &aws(dump))
}

pub fn amanda(kind: &str, part: &str, more_lines: &str, payload: &[u8]) -> Vec<u8> {
    let mut file = format!(
        "AMANDA: {kind} 20010304 venus \"/my disk\" {part} lev 0 comp N program /sbin/dump\n{more_lines}\
         To restore, position tape at start of file and run:\n\tdd if=<tape> bs=32k skip=1\n\x0c\n"
    )
    .into_bytes();
    file.resize(32768, 0);
    [&file, payload].concat()
}
