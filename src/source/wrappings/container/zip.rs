//! A zip file. Stored members are read in place, and the others like any compressed stream.
//!
//! The members are listed in a directory at the end. If that is lost, they are found by the header
//! in front of each, which need not tell its length.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use byteorder::{ByteOrder, LittleEndian};
use rawzip::{CompressionMethod, MAX_CENTRAL_DIRECTORY_RECORD_SIZE, ZipLocator};
use serde::{Deserialize, Serialize};

use super::{Content, Index, Member};
use crate::damage::WrappingDamage;
use crate::error::Result;
use crate::medium::unpack::Compression;
use crate::medium::{
    Buffered, InMemory, Joined, Medium, SharedMedium, at_most, bytes_at, find_each, slice,
};
use crate::progress::Progress;
use crate::source::checksum::Checksum;
use crate::source::foreign::{self, Foreign};
use crate::source::headers::HEADER_LEN;
use crate::source::layer::Layer;
use crate::source::shape::{SAMPLE_LEN, ZIP_MAGIC, ZipReader, foreign_start};
use crate::source::workspace::Workspace;
use crate::source::wrappings::{Peeled, compressed};

const DESCRIPTOR_MAGIC: &[u8] = b"PK\x07\x08";
const LOCAL_HEADER_LEN: usize = 30;
/// Bits of a member's flags.
const ENCRYPTED: u16 = 1;
const SIZES_FOLLOW_DATA: u16 = 8;

pub fn take_off(layer: &Layer, work: &mut Workspace) -> Result<Peeled> {
    super::open_members(layer, work, || {
        let medium = Buffered::new(&*layer.medium);
        by_directory(&medium)
            .unwrap_or_else(|| by_local_headers(&medium, &layer.progress("Indexing")))
    })
}

#[derive(Serialize, Deserialize)]
struct PackedMember {
    range: Range<u64>,
    method: u16,
    is_encrypted: bool,
    /// The CRC-32 and length of the unpacked bytes, unless they were in a directory that is lost.
    unpacked: Option<(u32, u64)>,
}

impl PackedMember {
    fn into_member(self, name: &[u8], zip: &dyn Medium) -> Member<Self> {
        let stored_len = self.range.end - self.range.start;
        let sample = || bytes_at(zip, self.range.start, at_most(stored_len, SAMPLE_LEN));
        let foreign = match CompressionMethod::new(self.method) {
            _ if self.is_encrypted => Some(foreign::ENCRYPTED_ZIP_MEMBER),
            CompressionMethod::STORE => foreign_start(sample()),
            CompressionMethod::DEFLATE => foreign_start(inflate_start(&sample())),
            CompressionMethod::BZIP2
            | CompressionMethod::LZMA
            | CompressionMethod::XZ
            | CompressionMethod::ZSTD => None,
            other => Some(Foreign::zip_member_packed_by(other.name(), self.method)),
        };
        let len = self.unpacked.map_or(stored_len, |(_, len)| len);
        Member { name: name.to_vec(), len, content: self, foreign }
    }

    /// The member's bytes, as a file of their compression would hold them.
    fn stream(&self, zip: &SharedMedium) -> SharedMedium {
        let packed = slice(zip, self.range.clone());
        match CompressionMethod::new(self.method) {
            CompressionMethod::DEFLATE => self.as_gzip_file(packed),
            CompressionMethod::LZMA => self.as_lzma_file(&packed),
            _ => packed,
        }
    }

    /// gzip is deflate between a header and the same CRC that zip keeps, so its decoder checks that.
    fn as_gzip_file(&self, packed: SharedMedium) -> SharedMedium {
        let is_whole = packed.len() == self.range.end - self.range.start;
        let mut file = Joined::default();
        file.push(Arc::new(InMemory(b"\x1f\x8b\x08\0\0\0\0\0\0\xff".into())));
        file.push(packed);
        if is_whole && let Some((crc, len)) = self.unpacked {
            file.push(Arc::new(InMemory([crc, len as u32].map(u32::to_le_bytes).concat())));
        }
        Arc::new(file)
    }

    /// zip puts 4 bytes of its own before LZMA's 5 of properties, and leaves out the length.
    fn as_lzma_file(&self, packed: &SharedMedium) -> SharedMedium {
        let len = self.unpacked.map_or(u64::MAX, |(_, len)| len);
        let mut file = Joined::default();
        file.push(slice(packed, 4..9));
        file.push(Arc::new(InMemory(len.to_le_bytes().into())));
        file.push(slice(packed, 9..packed.len()));
        Arc::new(file)
    }
}

impl Content for PackedMember {
    const NAME: &str = "zip";
    const WITHOUT_DUMP: Foreign = foreign::ZIP;

    fn open(&self, member: Layer, work: &mut Workspace) -> Result<Vec<Layer>> {
        let method = CompressionMethod::new(self.method);
        let member = Layer { medium: self.stream(&member.medium), ..member };
        let mut inner = match Compression::of(&bytes_at(&*member.medium, 0, HEADER_LEN)) {
            _ if self.is_encrypted => {
                return Ok(vec![member.into_foreign(foreign::ENCRYPTED_ZIP_MEMBER)]);
            }
            _ if method == CompressionMethod::STORE => vec![member],
            Some(compression) => {
                let peeled = compressed::take_off(&member, compression, work);
                peeled.map_err(|error| error.about(&member.name))?.inner
            }
            None => {
                let foreign = Foreign::zip_member_packed_by(method.name(), self.method);
                return Ok(vec![member.into_foreign(foreign)]);
            }
        };
        match (&mut inner[..], self.unpacked) {
            ([unpacked], _) if method == CompressionMethod::DEFLATE => {
                unpacked.wrappings.pop();
                unpacked.wrappings.push("deflate".into());
            }
            ([unpacked], Some((crc, len))) if unpacked.medium.len() == len => {
                work.check(unpacked, Checksum::Zip(crc))
            }
            _ => {}
        }
        Ok(inner)
    }
}

fn inflate_start(packed: &[u8]) -> Vec<u8> {
    let mut sample = Vec::new();
    // The sample ends in the middle of the stream, and what came before the error is kept.
    let _ = flate2::bufread::DeflateDecoder::new(packed)
        .take(SAMPLE_LEN as u64)
        .read_to_end(&mut sample);
    sample
}

fn by_directory(zip: &dyn Medium) -> Option<Index<PackedMember>> {
    let mut buffer = vec![0; MAX_CENTRAL_DIRECTORY_RECORD_SIZE];
    let archive =
        ZipLocator::new().locate_in_reader(ZipReader(zip), &mut buffer, zip.len()).ok()?;
    let (mut listed, mut entries) = (Vec::new(), archive.entries(&mut buffer));
    while listed.len() <= super::MAX_MEMBERS
        && let Some(entry) = entries.next_entry().ok()?
    {
        let packed = PackedMember {
            range: 0..0,
            method: entry.compression_method().as_u16(),
            is_encrypted: entry.flags().is_encrypted(),
            unpacked: Some((entry.crc32(), entry.uncompressed_size_hint())),
        };
        listed.push((
            entry.local_header_offset(),
            entry.wayfinder(),
            entry.file_path().as_bytes().to_vec(),
            packed,
        ));
    }
    // In the order of the file, the members can be read in one sweep.
    listed.sort_by_key(|&(offset, ..)| offset);
    let (mut index, mut end) = (Index::new(), 0);
    let is_full = listed.len() > super::MAX_MEMBERS;
    // The directory that was found may be that of a zip file stored in this one.
    if !is_full && listed.first()?.0 != 0 && local_header(zip, 0).is_some() {
        return None;
    }
    for (offset, wayfinder, name, packed) in listed {
        if is_full {
            index.members.push(Member { name, len: 0, content: packed, foreign: None });
            continue;
        }
        let range = archive.get_entry(wayfinder).map(|entry| entry.compressed_data_range());
        match range {
            // Members that overlap are the mark of a bomb.
            Ok((start, stop)) if start >= end && stop >= start => {
                end = stop;
                if wayfinder.uncompressed_size_hint() > 0 {
                    index.members.push(
                        PackedMember { range: start..stop, ..packed }.into_member(&name, zip),
                    );
                }
            }
            _ if index.warnings.len() < 3 => {
                index.warnings.push(WrappingDamage::ZipMemberDamaged { at: offset })
            }
            _ => {}
        }
    }
    Some(index)
}

fn by_local_headers(zip: &dyn Medium, progress: &Progress) -> Index<PackedMember> {
    let (mut index, mut at) = (Index::new(), 0);
    index.warnings.push(WrappingDamage::ZipDirectoryLost);
    while !index.is_full()
        && let Some((name, mut packed)) = local_header(zip, at)
    {
        at = packed.range.end;
        if packed.unpacked.is_none()
            && let Some(end) = read_descriptor(zip, &mut packed, progress)
        {
            at = end;
        }
        index.members.push(packed.into_member(&name, zip));
    }
    index
}

fn local_header(zip: &dyn Medium, at: u64) -> Option<(Vec<u8>, PackedMember)> {
    let header = bytes_at(zip, at, LOCAL_HEADER_LEN);
    if header.len() < LOCAL_HEADER_LEN || !header.starts_with(ZIP_MAGIC) {
        return None;
    }
    let (short, long) =
        (|at| LittleEndian::read_u16(&header[at..]), |at| LittleEndian::read_u32(&header[at..]));
    let (flags, method, crc, stored_len, len) = (short(6), short(8), long(14), long(18), long(22));
    let (name_len, extra_len) = (short(26), short(28));
    let name_start = at + LOCAL_HEADER_LEN as u64;
    let start = name_start + u64::from(name_len) + u64::from(extra_len);
    // A length of all ones stands for one of 64 bits.
    let is_known = flags & SIZES_FOLLOW_DATA == 0 && stored_len != u32::MAX && len != u32::MAX;
    let packed = PackedMember {
        range: start..if is_known { start + u64::from(stored_len) } else { zip.len().max(start) },
        method,
        is_encrypted: flags & ENCRYPTED != 0,
        unpacked: is_known.then_some((crc, len.into())),
    };
    Some((bytes_at(zip, name_start, name_len.into()), packed))
}

/// Finds the CRC and lengths that follow a streamed member, and gives the offset after them.
fn read_descriptor(
    zip: &dyn Medium,
    packed: &mut PackedMember,
    progress: &Progress,
) -> Option<u64> {
    let start = packed.range.start;
    find_each(zip, start, DESCRIPTOR_MAGIC, progress).find_map(|at| {
        let bytes: [u8; 24] = bytes_at(zip, at, 24).try_into().ok()?;
        // The two lengths have 64 bits each, or 32.
        let (len, size) = if LittleEndian::read_u64(&bytes[8..]) == at - start {
            (LittleEndian::read_u64(&bytes[16..]), 24)
        } else if u64::from(LittleEndian::read_u32(&bytes[8..])) == at - start {
            (LittleEndian::read_u32(&bytes[12..]).into(), 16)
        } else {
            return None;
        };
        (packed.range.end, packed.unpacked) =
            (at, Some((LittleEndian::read_u32(&bytes[4..]), len)));
        Some(at + size)
    })
}
