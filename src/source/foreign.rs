//! Naming what is no dump, and the program that reads it.

use crate::medium::{Medium, bytes_at, is_zeros};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Foreign {
    what: &'static str,
    pub advice: &'static str,
    /// A harmed volume could look so.
    pub may_be_remains: bool,
}

const fn foreign(what: &'static str, advice: &'static str) -> Foreign {
    Foreign { what, advice, may_be_remains: false }
}

const fn remains(what: &'static str, advice: &'static str) -> Foreign {
    Foreign { what, advice, may_be_remains: true }
}

pub const EMPTY: Foreign =
    remains("empty", "check that the backup or the copy ran to its end, and had room");
pub const AMANDA_LABEL: Foreign =
    foreign("an Amanda tape label", "the images are in the files that follow it");
pub const ENCRYPTED_AMANDA: Foreign =
    foreign("an encrypted Amanda image", "decrypt it with amrestore or amfetchdump first");
const TAR: Foreign =
    foreign("a tar archive", "tar reads it; a dump inside must be extracted first");
const CPIO: Foreign =
    foreign("a cpio archive", "cpio reads it; a dump inside must be extracted first");
const AIX: Foreign = foreign("an AIX backup by name", "AIX's own restore reads it");
const UFS: Foreign = foreign("a UFS disk image", "use mount -t ufs -o loop,ro");
const ENCRYPTED: Foreign =
    foreign("encrypted", "decrypt it (gpg, age or openssl), and pipe the result to `-`");

/// An offset, the bytes there, and what they mean.
#[rustfmt::skip]
const SIGNATURES: &[(u64, &[u8], Foreign)] = &[
    (257, b"ustar", TAR),
    (0, b"070707", CPIO),
    (0, b"070701", CPIO),
    (0, b"070702", CPIO),
    (0, b"\xc7\x71", CPIO),
    (0, b"\x71\xc7", CPIO),
    (0, b"xFSdump0", foreign("an xfsdump archive", "xfsrestore reads it")),
    (0, b"\x09\x00\x6b\xea", AIX),
    (0, b"\x09\x00\x6f\xea", AIX),
    (0, b"\x01\xb3\xa1\x13\x22", foreign("an AFS volume dump", "vos restore reads it")),
    (8, b"\xac\xcb\xba\xf5\x02\0\0\0", foreign("a ZFS send stream", "zfs receive reads it")),
    (0, b"btrfs-stream\0", foreign("a btrfs send stream", "btrfs receive reads it")),
    (0, b"PK\x03\x04", foreign("a zip archive", "unzip reads it; `unzip -p` can pipe a dump in it to `-`")),
    (0, b"7z\xbc\xaf\x27\x1c", foreign("a 7-Zip archive", "7z reads it")),
    (0, b"Rar!\x1a\x07", foreign("a RAR archive", "unrar reads it")),
    (0, b"\x04\x22\x4d\x18", foreign("compressed by lz4", "pipe the output of `lz4 -dc` to `-`")),
    (0, b"\x89LZO\0", foreign("compressed by lzop", "pipe the output of `lzop -dc` to `-`")),
    (0, b"LZIP\x01", foreign("compressed by lzip", "pipe the output of `lzip -dc` to `-`")),
    (0, b"\x5d\0\0\x80\0", foreign("compressed by lzma", "pipe the output of `xz -dc` to `-`")),
    (0, b"\x1f\x1e\0", foreign("compressed by pack", "pipe the output of `gzip -dc` to `-`")),
    (0, b"Salted__", ENCRYPTED),
    (0, b"-----BEGIN PGP MESSAGE", ENCRYPTED),
    (0, b"age-encryption.org/", ENCRYPTED),
    (0, b"LUKS\xba\xbe", foreign("an encrypted disk image", "cryptsetup opens it")),
    (0, b"495115637697\n", foreign("the QFA index of a dump (dump -Q)", "give the archive itself, which needs no index")),
    (0, b"# Mapfile.", foreign("a ddrescue map", "give the image, and name this with --mapfile")),
    (0, b"\x7fELF", foreign("a program (ELF)", "name an archive")),
    (0, b"hsqs", foreign("a squashfs image", "use mount -o loop, or unsquashfs")),
    (0, b"XFSB", foreign("an XFS disk image", "use mount -o loop,ro")),
    (3, b"NTFS    ", foreign("an NTFS disk image", "use mount -o loop,ro")),
    (0, b"QFI\xfb", foreign("a QEMU disk image", "qemu-nbd or guestmount reads it")),
    (512, b"EFI PART", PARTITIONED),
    (1080, b"\x53\xef", foreign("an ext2, ext3 or ext4 disk image", "use mount -o loop,ro")),
    (32769, b"CD001", foreign("an ISO 9660 disk image", "use mount -o loop,ro")),
    (65600, b"_BHRfS_M", foreign("a btrfs disk image", "use mount -o loop,ro")),
    (9564, b"\x54\x19\x01\0", UFS),
    (9564, b"\0\x01\x19\x54", UFS),
    (66908, b"\x19\x01\x54\x19", UFS),
    (66908, b"\x19\x54\x01\x19", UFS),
];
const PARTITIONED: Foreign =
    foreign("a partitioned disk image", "attach it with losetup -P, and mount a partition");

impl Foreign {
    /// `a tar archive (inside gzip)`.
    pub fn described_in(self, wrappings: &[String]) -> String {
        match wrappings {
            [] => self.what.into(),
            _ => format!("{} (inside {})", self.what, wrappings.join(", ")),
        }
    }
}

pub fn by_signature(medium: &dyn Medium) -> Option<Foreign> {
    let matches =
        |&&(at, magic, _): &&(u64, &[u8], Foreign)| bytes_at(medium, at, magic.len()) == magic;
    let known = SIGNATURES.iter().find(matches).map(|&(.., foreign)| foreign);
    known.or_else(|| is_old_tar(&bytes_at(medium, 0, 512)).then_some(TAR))
}

/// Before POSIX, a tar header had only its checksum to show.
fn is_old_tar(header: &[u8]) -> bool {
    let Some(field) = header.get(148..156) else { return false };
    let sum = |bytes: &[u8]| bytes.iter().map(|&byte| u32::from(byte)).sum::<u32>();
    let stated = u32::from_str_radix(String::from_utf8_lossy(field).trim_matches([' ', '\0']), 8);
    stated == Ok(sum(header) - sum(field) + sum(b"        "))
}

pub fn is_text(head: &[u8]) -> bool {
    head.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace())
}

/// For what has no signature, and in which no header was found.
pub fn by_looks(medium: &dyn Medium) -> Foreign {
    const UNKNOWN: &str = "if split(1) made it, give all the pieces together; \
        if it is from Tru64's vdump, vrestore reads it";
    let head = bytes_at(medium, 0, 4096);
    match &head[..] {
        [] => EMPTY,
        [b'V', b'O', b'L', b'1', ..] | [b'H' | b'E', b'D' | b'O', b'R' | b'F' | b'V', b'1', ..] => {
            foreign("an ANSI tape label", "the data is in the tape files that follow it")
        }
        [b'T', b'A', b'P', b'E', ..] if !is_text(&head) => {
            foreign("an MTF (NTBackup, .bkf) archive", "NTBackup or mtftar reads it")
        }
        [7 | 8 | 9 | 11, 1, ..] => foreign("a program or boot block (a.out)", "name an archive"),
        _ if head.get(510..512) == Some(b"\x55\xaa") => PARTITIONED,
        _ if is_text(&head) => {
            remains("text", "name an archive; if split(1) made this, give all the pieces")
        }
        _ if is_zeros(&head) => remains("zeros, or data of an unknown kind", UNKNOWN),
        _ if medium.len() < 1024 => remains("too short for a dump", EMPTY.advice),
        _ => remains("data of an unknown kind", UNKNOWN),
    }
}
