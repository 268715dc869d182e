//! Deciding which program wrote a dump. No field says, so it is inferred.
//!
//! The magic number settles most cases. Magic 60012 is shared by everything from 4.2BSD to Linux,
//! and those writers are told apart by c_flags and by what each put in the spare words at offset
//! 896: Solaris the record size, Linux the records per tape block, NetBSD a 64-bit date.
//!
//! Two things take more than one header. Before 4.2BSD, the record length is measured between
//! headers. And HP-UX and IRIX differ from 4.2BSD only in how they fill in an inode.

use super::dialect::Dialect;
use super::encoding::{ByteOrder, Encoding, HEADER_LEN, Magic, SHORTEST_RECORD};
use super::fields::flags::DR_NEWINODEFMT;
use super::fields::{BSD42, C_FIRSTREC, C_FLAGS, Field, aix, hpux, linux, solaris, ufs2};
use super::header::{Header, RecordKind};
use super::inode::ROOT_INODE;
use super::quirks::Family;

const USUAL_RECORD_LEN: u32 = 1024;
const MAX_RECORD_LEN: u32 = 65536;
/// Linux dump's own limit on c_ntrec.
const MAX_RECORDS_PER_BLOCK: u32 = 1024;
const XIX_MAGIC: u32 = 60013;
/// How many headers are looked at to measure the record length, or to find the first inode.
const SAMPLE_LEN: usize = 16;

/// A family, and the evidence for it in words for the debug log.
type Finding = (Family, &'static str);

impl Dialect {
    /// The dialect of the header that `bytes` begin with. Any header will do, but a TS_END says
    /// least. [`Dialect::identify`] is surer.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        Self::with_reason(bytes).map(|(dialect, _)| dialect)
    }

    /// The dialect of the dump whose header `bytes` begin with. The decision is logged.
    ///
    /// `headers` gives the offset and bytes of that header and the next ones. It is consumed only
    /// for the dialects that need it.
    pub fn identify<B: AsRef<[u8]>>(
        bytes: &[u8],
        headers: impl Iterator<Item = (u64, B)>,
    ) -> Option<Self> {
        let (mut dialect, mut reason) = Self::with_reason(bytes)?;
        let first = Header::unchecked(bytes, dialect);
        // A dump ends with a run of these, which is passed over one by one.
        if first.kind() == RecordKind::End && !dialect.encoding.may_be_short() {
            return Some(dialect);
        }
        let dates = first.dates();
        let of_this_dump = headers.filter_map(|(offset, bytes)| {
            let header = Header::unchecked(bytes.as_ref(), Self::of(bytes.as_ref())?);
            (header.dates() == dates).then_some((offset, header))
        });
        let mut sample = of_this_dump.take(SAMPLE_LEN);
        if dialect.encoding.may_be_short() {
            let measured = measure_record_len(sample);
            log::debug!("the record length, from c_tapea and the headers' offsets: {measured:?}");
            dialect.record_len = measured.unwrap_or(dialect.record_len);
        } else if dialect.family == Family::Bsd42
            && let Some((_, inode)) = sample.find(|(_, it)| it.kind() == RecordKind::Inode)
            && let Some(relative) = relative_of_bsd42(&inode)
        {
            (dialect.family, reason) = relative;
        }
        log::debug!("the dialect is {dialect}, because {reason}");
        Some(dialect)
    }

    fn with_reason(bytes: &[u8]) -> Option<(Self, &'static str)> {
        let encoding = Encoding::of(bytes)?;
        let header = RawHeader { bytes, encoding };
        let (family, reason) = header.family();
        Some((Self { family, encoding, record_len: header.record_len()? }, reason))
    }
}

/// The length, 512 or 1024, that explains the distance between the most pairs of headers.
fn measure_record_len(headers: impl Iterator<Item = (u64, Header)>) -> Option<u32> {
    let headers: Vec<_> = headers.map(|(offset, header)| (offset, header.number())).collect();
    let votes = |record_len: u32| {
        let start =
            |&(offset, number): &(u64, u64)| offset.wrapping_sub(number * u64::from(record_len));
        headers.windows(2).filter(|pair| start(&pair[0]) == start(&pair[1])).count()
    };
    let best = [SHORTEST_RECORD as u32, USUAL_RECORD_LEN].into_iter().max_by_key(|&len| votes(len));
    best.filter(|&len| votes(len) > 0)
}

/// Judges by the first TS_INODE of a volume.
fn relative_of_bsd42(inode: &Header) -> Option<Finding> {
    if inode.order() != ByteOrder::Big {
        return None;
    }
    if inode.uint(hpux::DI_CONTIN) == u32::MAX {
        return Some((Family::HpUx, "the first inode has -1 in di_contin"));
    }
    // Elsewhere, a file that was deleted during the dump has no links, but the root always has.
    // EFS has no holes, so its dump fills in all of c_addr once and for all.
    let has_no_holes = inode.field(BSD42.c_addr).iter().all(|&slot| slot == 1);
    let is_root = inode.inode_number() == ROOT_INODE;
    let is_short = (inode.count() as usize) < BSD42.c_addr.len;
    if inode.uint(BSD42.di_nlink) == 0 && (is_root || has_no_holes && is_short) {
        return Some((Family::Irix, "the first inode has no link count"));
    }
    None
}

/// A header whose magic and checksum are right, and whose dialect is not yet known.
struct RawHeader<'a> {
    bytes: &'a [u8],
    encoding: Encoding,
}

impl RawHeader<'_> {
    fn uint(&self, field: Field) -> u32 {
        self.encoding.order.uint(self.bytes, field)
    }

    fn has_new_inode_format(&self) -> bool {
        self.uint(C_FLAGS) & DR_NEWINODEFMT != 0
    }

    fn family(&self) -> Finding {
        match self.encoding.magic {
            Magic::Ofs => (Family::V7, "only the writers before 4.2BSD use this magic"),
            Magic::Mtb => (Family::Solaris, "only Solaris uses this magic"),
            Magic::Ufs2 if self.has_new_inode_format() => {
                (Family::NetBsd, "DR_NEWINODEFMT is set, which FreeBSD doesn't do under UFS2")
            }
            Magic::Ufs2 => (Family::FreeBsd, "the magic is UFS2's and DR_NEWINODEFMT is clear"),
            Magic::Nfs if self.encoding.is_16_bit => {
                (Family::Bsd211, "the header has the 16-bit layout and the newer magic")
            }
            Magic::Nfs if self.uint(aix::XIX_FLAG) == XIX_MAGIC => {
                (Family::Aix, "AIX's own magic stands in place of c_label")
            }
            Magic::Nfs if self.has_new_inode_format() => self.descendant_of_bsd44(),
            Magic::Nfs => self.descendant_of_bsd42(),
        }
    }

    fn descendant_of_bsd42(&self) -> Finding {
        // Others leave c_firstrec at 0 on volume 1, and make it equal to c_tapea on later volumes.
        let firstrec = self.uint(C_FIRSTREC);
        let counts_tape_blocks = firstrec != 0
            && (self.uint(BSD42.c_volume) == 1 || firstrec != self.uint(BSD42.c_tapea));
        if counts_tape_blocks {
            (Family::Solaris, "DR_NEWINODEFMT is clear and c_firstrec counts tape blocks from 1")
        } else if self.uint(solaris::C_TPBSIZE) == USUAL_RECORD_LEN {
            (Family::Solaris, "DR_NEWINODEFMT is clear and c_tpbsize is 1024")
        } else {
            (Family::Bsd42, "DR_NEWINODEFMT is clear and there is no sign of Solaris")
        }
    }

    fn descendant_of_bsd44(&self) -> Finding {
        if (1..=MAX_RECORDS_PER_BLOCK).contains(&self.uint(linux::C_NTREC)) {
            (Family::Linux, "DR_NEWINODEFMT is set and c_ntrec holds a tape block size")
        } else if self.encoding.order.u64(self.bytes, ufs2::C_DATE.at) != 0 {
            (Family::NetBsd, "DR_NEWINODEFMT is set and the 64-bit c_date is filled in")
        } else {
            (Family::Bsd44, "DR_NEWINODEFMT is set and the fields after c_firstrec are empty")
        }
    }

    /// `None` if the header gives an impossible one.
    fn record_len(&self) -> Option<u32> {
        match self.encoding.magic {
            Magic::Ofs => {
                let long_header = self.bytes.get(..HEADER_LEN);
                let is_long = long_header.is_some_and(|header| self.encoding.has_right_sum(header));
                Some(if is_long { USUAL_RECORD_LEN } else { SHORTEST_RECORD as u32 })
            }
            Magic::Mtb => {
                let len = self.uint(solaris::C_TPBSIZE);
                let is_valid = (USUAL_RECORD_LEN..=MAX_RECORD_LEN).contains(&len)
                    && len.is_multiple_of(USUAL_RECORD_LEN);
                is_valid.then_some(len)
            }
            Magic::Nfs | Magic::Ufs2 => Some(USUAL_RECORD_LEN),
        }
    }
}
