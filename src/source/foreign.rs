//! Naming what is no dump, and the program that reads it.

use std::borrow::Cow;
use std::io::Read;

use bstr::ByteSlice;
use flate2::bufread::DeflateDecoder;
use serde::{Deserialize, Serialize};

use super::headers::Signature;
use crate::medium::{Medium, bytes_at, is_zeros};
use crate::text::Escaped;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Foreign {
    what: Cow<'static, str>,
    pub advice: Cow<'static, str>,
    pub beside: Beside,
}

/// What it means when such a file is given beside real dumps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Beside {
    /// The wrong file was named.
    Mistake,
    /// It may hold a dump in a form that we can't open.
    MayHideDump,
    /// A damaged volume could look so.
    MayBeDamaged,
    /// It comes with dumps, as a tape's label does.
    Expected,
}

const fn named(beside: Beside, what: &'static str, advice: &'static str) -> Foreign {
    Foreign { what: Cow::Borrowed(what), advice: Cow::Borrowed(advice), beside }
}

const fn foreign(what: &'static str, advice: &'static str) -> Foreign {
    named(Beside::Mistake, what, advice)
}

const fn hiding(what: &'static str, advice: &'static str) -> Foreign {
    named(Beside::MayHideDump, what, advice)
}

const fn maybe_damaged(what: &'static str, advice: &'static str) -> Foreign {
    named(Beside::MayBeDamaged, what, advice)
}

const CHECK_THE_COPY: &str = "check that the backup or the copy ran to its end, and had room";
pub const EMPTY: Foreign = maybe_damaged("empty", CHECK_THE_COPY);
pub const STALE: Foreign = named(
    Beside::Expected,
    "stale bytes after the end of the tape",
    "nothing is recorded before them",
);
pub const AMANDA_LABEL: Foreign =
    named(Beside::Expected, "an Amanda tape label", "the images are in the files that follow it");
pub const ENCRYPTED_AMANDA: Foreign =
    hiding("an encrypted Amanda image", "decrypt it with amrestore or amfetchdump first");
pub const TAR: Foreign = foreign("a tar archive", "tar reads it; no dump was found in it");
pub const ZIP: Foreign = foreign("a zip archive", "unzip reads it; no dump was found in it");
pub const ENCRYPTED_ZIP_MEMBER: Foreign =
    hiding("encrypted by zip", "pipe it in: `unzip -p FILE MEMBER | dumpfs ls -`");
pub const TOO_SPARSE: Foreign =
    hiding("a sparse member that is nearly all holes", "extract it with tar first");
pub const POSTGRESQL: Foreign = foreign("a PostgreSQL backup (pg_dump)", "pg_restore reads it");
const SQL_SERVER: Foreign =
    foreign("a SQL Server backup (.bak)", "SQL Server's RESTORE DATABASE reads it");
const GPG: Foreign = hiding("encrypted by gpg", "pipe it in: `gpg -d FILE | dumpfs ls -`");
const GPG_UNENCRYPTED: Foreign =
    hiding("signed or stored by gpg", "pipe it in: `gpg -d FILE | dumpfs ls -`");
const AGE: Foreign = hiding("encrypted by age", "pipe it in: `age -d [-i KEY] FILE | dumpfs ls -`");
const OPENSSL: Foreign = hiding(
    "encrypted by openssl",
    "pipe it in, with the cipher and options that made it: `openssl enc -d -aes-256-cbc -pbkdf2 -in FILE | dumpfs ls -`",
);
const OPENSSL_BASE64: Foreign = hiding(
    "encrypted by openssl, in base64",
    "pipe it in, with the cipher and options that made it: `openssl enc -d -a -aes-256-cbc -pbkdf2 -in FILE | dumpfs ls -`",
);
const CMS_MAIL: Foreign = hiding(
    "encrypted by openssl cms or smime",
    "pipe it in: `openssl cms -decrypt -binary -inkey KEY -in FILE | dumpfs ls -`",
);
const CMS_PEM: Foreign = hiding(
    "encrypted by openssl cms or smime, as PEM",
    "pipe it in: `openssl cms -decrypt -binary -inform PEM -inkey KEY -in FILE | dumpfs ls -`",
);
const CMS_DER: Foreign = hiding(
    "encrypted by openssl cms or smime, as DER",
    "pipe it in: `openssl cms -decrypt -binary -inform DER -inkey KEY -in FILE | dumpfs ls -`",
);
const CPIO: Foreign =
    foreign("a cpio archive", "cpio reads it; a dump inside must be extracted first");
const AIX: Foreign = foreign("an AIX backup by name", "AIX's own restore reads it");
const UFS: Foreign = foreign("a UFS disk image", "use mount -t ufs -o loop,ro");

/// An offset, the bytes there, and what they mean.
#[rustfmt::skip]
const SIGNATURES: &[(usize, &[u8], Foreign)] = &[
    (257, b"ustar", maybe_damaged("a tar archive whose first header is damaged", "tar reads the rest of it")),
    (0, b"070707", CPIO),
    (0, b"070701", CPIO),
    (0, b"070702", CPIO),
    (0, b"\xc7\x71", CPIO),
    (0, b"\x71\xc7", CPIO),
    (0, b"\x09\x00\x6b\xea", AIX),
    (0, b"\x09\x00\x6f\xea", AIX),
    (0, b"\x01\xb3\xa1\x13\x22", foreign("an AFS volume dump", "vos restore reads it")),
    (8, b"\xac\xcb\xba\xf5\x02\0\0\0", foreign("a ZFS send stream", "zfs receive reads it")),
    (0, b"btrfs-stream\0", foreign("a btrfs send stream", "btrfs receive reads it")),
    (0, b"PK\x05\x06", ZIP),
    (0, b"PK\x07\x08", hiding("part of a zip archive in several parts", "join them: `zip -s 0 NAME.zip --out WHOLE.zip`")),
    (0, b"7z\xbc\xaf\x27\x1c", hiding("a 7-Zip archive", "7z reads it; pipe a dump in it in: `7z e -so FILE MEMBER | dumpfs ls -`")),
    (0, b"Rar!\x1a\x07", hiding("a RAR archive", "unrar reads it; pipe a dump in it in: `unrar p FILE MEMBER | dumpfs ls -`")),
    (0, b"\x1f\x1e\0", foreign("compressed by pack", "pipe the output of `gzip -dc` to `-`")),
    (0, b"Salted__", OPENSSL),
    (0, b"U2FsdGVkX1", OPENSSL_BASE64),
    (0, b"-----BEGIN PKCS7-----", CMS_PEM),
    (0, b"-----BEGIN CMS-----", CMS_PEM),
    (0, b"MIME-Version: 1.0\nContent-Disposition: attachment; filename=\"smime.p7m\"", CMS_MAIL),
    (0, b"-----BEGIN PGP MESSAGE", GPG),
    (0, b"age-encryption.org/", AGE),
    (0, b"-----BEGIN AGE ENCRYPTED FILE", AGE),
    (0, b"PGDMP", POSTGRESQL),
    (0, b"MSSQLBAK", SQL_SERVER),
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
    pub fn amanda_image_of(program: &[u8]) -> Self {
        let what =
            format!("an Amanda image made by {}", Escaped(&program[..program.len().min(64)]))
                .into();
        Self { what, ..foreign("", "amrestore or amfetchdump reads it") }
    }

    pub fn zip_member_packed_by(method_name: Option<&str>, number: u16) -> Self {
        let method = method_name.map_or_else(|| format!("method {number}"), String::from);
        let what = format!("compressed by zip's {method}, which is not supported").into();
        Self { what, ..hiding("", "pipe it in: `7z e -so FILE MEMBER | dumpfs ls -`") }
    }

    /// Stands for the members of a container that are not listed one by one.
    pub fn more_members(count: usize) -> Self {
        Self { what: format!("{count} more members that are no dumps").into(), ..foreign("", "") }
    }

    pub fn with_too_many_members(self, limit: usize) -> Self {
        let what =
            format!("{} of over {limit} files, which is not searched for dumps", self.what).into();
        Self { what, ..hiding("", "extract the dump, or pipe it to `-`") }
    }

    fn unknown(what: &str, head: &[u8]) -> Self {
        let first: Vec<_> = head.iter().take(16).map(|byte| format!("{byte:02x}")).collect();
        let advice = "if split(1) made it, give all the pieces together; DUMPFS_LOG=debug shows what was tried";
        Self {
            what: format!("{what}, which begins {}", first.join(" ")).into(),
            ..maybe_damaged("", advice)
        }
    }

    /// `a tar archive (inside gzip)`.
    pub fn described_in(&self, wrappings: &[String]) -> String {
        match wrappings {
            [] => self.what.to_string(),
            _ => format!("{} (inside {})", self.what, wrappings.join(", ")),
        }
    }
}

pub fn by_signature(medium: &dyn Medium) -> Option<Foreign> {
    const LAST_SIGNATURE_END: usize = 67 << 10;
    let head = bytes_at(medium, 0, LAST_SIGNATURE_END);
    let matches = |(at, magic, _): &&(usize, &[u8], Foreign)| {
        head.get(*at..).is_some_and(|bytes| bytes.starts_with(magic))
    };
    match SIGNATURES.iter().find(matches) {
        Some((.., foreign)) => Some(foreign.clone()),
        None if is_openpgp_message(&head) => Some(GPG),
        None if is_unencrypted_openpgp(&head) => Some(GPG_UNENCRYPTED),
        None if is_cms_envelope(&head) => Some(CMS_DER),
        None => None,
    }
}

/// A DER sequence whose length, of one to nine bytes, is followed by the type of its content.
fn is_cms_envelope(head: &[u8]) -> bool {
    const ENVELOPED: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x03";
    const AUTH_ENVELOPED: &[u8] = b"\x06\x0b\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x17";
    let [0x30, len @ 0x80..=0x88, rest @ ..] = head else { return false };
    let content = rest.get(usize::from(len - 0x80)..).unwrap_or_default();
    content.starts_with(ENVELOPED) || content.starts_with(AUTH_ENVELOPED)
}

/// Left uncompressed, such a message shows the dump's headers, between lengths of its own.
fn is_unencrypted_openpgp(head: &[u8]) -> bool {
    match head {
        // A one-pass signature.
        [0x90 | 0xC4, 13, 3, 0 | 1, ..] => true,
        // Binary literal data, with each of the forms of length that a dump can need.
        [0xAD, _, _, b'b', ..] | [0xAE, _, _, _, _, b'b', ..] => true,
        [0xCB, 0xE9..=0xFE, b'b', ..] => true,
        // Compressed data: deflate, zlib or bzip2.
        [0xA3, 1, packed @ ..] => {
            let mut start = [0; 8];
            let is_deflate = DeflateDecoder::new(packed).read_exact(&mut start).is_ok();
            is_deflate && is_unencrypted_openpgp(&start)
        }
        [0xA3, 2, 0x78, ..] | [0xA3, 3, b'B', b'Z', b'h', ..] => true,
        _ => false,
    }
}

/// OpenPGP has no signature. A message begins with a packet that holds its session key, and then
/// comes another of those, or the encrypted data.
fn is_openpgp_message(head: &[u8]) -> bool {
    const KEY_PACKETS: [u8; 2] = [1, 3];
    const DATA_PACKETS: [u8; 3] = [9, 18, 20];
    let tag = |first: u8| match first >> 6 {
        0b10 => first >> 2 & 0x0F,
        0b11 => first & 0x3F,
        _ => 0,
    };
    let (len, body) = match *head {
        [0x84 | 0x8C, len, ..] | [0xC1 | 0xC3, len @ ..192, ..] => (usize::from(len), 2),
        [0x85 | 0x8D, high, low, ..] => (usize::from(u16::from_be_bytes([high, low])), 3),
        [0xC1 | 0xC3, high @ 192..224, low, ..] => {
            (usize::from(u16::from_be_bytes([high - 192, low])) + 192, 3)
        }
        _ => return false,
    };
    let has_version = matches!(head.get(body), Some(2..=6));
    let next = head.get(body + len).map_or(0, |&first| tag(first));
    has_version && len >= 4 && (KEY_PACKETS.contains(&next) || DATA_PACKETS.contains(&next))
}

/// Research Unix's dump had no magic before V7, only a checksum over its first block.
fn is_dump_before_v7(head: &[u8]) -> bool {
    let Some(block) = head.get(..512) else { return false };
    let words = block.as_chunks().0.iter().map(|&word| u16::from_le_bytes(word));
    words.fold(0, u16::wrapping_add) == 0o31415
}

fn names_sql_server(head: &[u8]) -> bool {
    let name: Vec<_> = "Microsoft SQL Server".encode_utf16().flat_map(u16::to_le_bytes).collect();
    head.contains_str(name)
}

pub fn is_text(head: &[u8]) -> bool {
    head.iter().all(|&byte| byte >= b' ' || byte.is_ascii_whitespace())
}

/// For what has no signature, and in which no header was found.
pub fn by_looks(medium: &dyn Medium) -> Foreign {
    let head = bytes_at(medium, 0, 4096);
    match &head[..] {
        [] => EMPTY,
        _ if Signature::resembles_volume(&head) => maybe_damaged(
            "a dump whose header checksums are wrong",
            "its headers were edited or damaged; look for an unaltered copy",
        ),
        [b'V', b'O', b'L', b'1', ..] | [b'H' | b'E', b'D' | b'O', b'R' | b'F' | b'V', b'1', ..] => {
            foreign("an ANSI tape label", "the data is in the tape files that follow it")
        }
        [b'T', b'A', b'P', b'E', ..] if names_sql_server(&head) => SQL_SERVER,
        [b'T', b'A', b'P', b'E', ..] if !is_text(&head) => {
            foreign("an MTF (NTBackup, .bkf) archive", "NTBackup or mtftar reads it")
        }
        _ if is_dump_before_v7(&head) => foreign(
            "a dump of Research Unix before V7, which is not supported",
            "restor of V6 reads it, in a simulator",
        ),
        // Octal 123456.
        [0x2E, 0xA7, ..] => {
            foreign("a dump of Coherent, which is not supported", "Coherent's restor reads it")
        }
        [b'-', b'-', ..] if head.contains_str("-- PostgreSQL database") => {
            foreign("a PostgreSQL backup (pg_dump), as SQL", "psql reads it")
        }
        [b'-', b'-', ..] | [b'/', b'*', ..]
            if head.contains_str("-- MySQL dump") || head.contains_str("-- MariaDB dump") =>
        {
            foreign("a MySQL backup (mysqldump)", "mysql reads it")
        }
        [7 | 8 | 9 | 11, 1, ..] => foreign("a program or boot block (a.out)", "name an archive"),
        _ if head.get(510..512) == Some(b"\x55\xaa") => PARTITIONED,
        _ if is_text(&head) => {
            maybe_damaged("text", "name an archive; if split(1) made this, give all the pieces")
        }
        _ if is_zeros(&head) && medium.peek_at(0, &mut [0]).is_err() => maybe_damaged(
            "unreadable at its start, and has no dump header further on",
            CHECK_THE_COPY,
        ),
        _ if is_zeros(&head) => Foreign::unknown("zeros, or data of an unknown kind", &head),
        _ if medium.len() < 1024 => maybe_damaged("too short for a dump", CHECK_THE_COPY),
        _ => Foreign::unknown("data of an unknown kind", &head),
    }
}
