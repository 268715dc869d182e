//! Deciding which program wrote a dump. No field says, so it is inferred.
//!
//! The magic number settles most cases. Magic 60012 is shared by everything from 4.2BSD to Linux,
//! and those writers are told apart by c_flags and by what each put in the spare words at offset
//! 896: Solaris the record size, Linux the records per tape block, NetBSD a 64-bit date.

use super::dialect::Dialect;
use super::encoding::{Encoding, HEADER_LEN, Magic, SHORTEST_RECORD};
use super::fields::flags::DR_NEWINODEFMT;
use super::fields::{BSD42, C_FIRSTREC, C_FLAGS, Field, linux, solaris, ufs2};
use super::quirks::Family;

const USUAL_RECORD_LEN: u32 = 1024;
const LONGEST_RECORD: u32 = 65536;
/// Linux dump's own limit on c_ntrec.
const MOST_RECORDS_PER_BLOCK: u32 = 1024;

/// A family, and the evidence for it in words for the debug log.
type Finding = (Family, &'static str);

impl Dialect {
    /// The dialect of the header that `bytes` begin with. Any header will do, but a TS_END says
    /// least. Where [`Encoding::may_be_short`], the record length is only the likelier one: see
    /// [`Dialect::with_record_len`].
    pub fn of(bytes: &[u8]) -> Option<Self> {
        Self::with_reason(bytes).map(|(dialect, _)| dialect)
    }

    /// As [`Dialect::of`], with the evidence in words.
    pub fn with_reason(bytes: &[u8]) -> Option<(Self, &'static str)> {
        let encoding = Encoding::of(bytes)?;
        let header = RawHeader { bytes, encoding };
        let (family, reason) = header.family();
        Some((Self { family, encoding, record_len: header.record_len()? }, reason))
    }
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
        if (1..=MOST_RECORDS_PER_BLOCK).contains(&self.uint(linux::C_NTREC)) {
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
                let is_long = long_header.is_some_and(|it| self.encoding.has_right_sum(it));
                Some(if is_long { USUAL_RECORD_LEN } else { SHORTEST_RECORD as u32 })
            }
            Magic::Mtb => {
                let len = self.uint(solaris::C_TPBSIZE);
                let is_valid = (USUAL_RECORD_LEN..=LONGEST_RECORD).contains(&len)
                    && len.is_multiple_of(USUAL_RECORD_LEN);
                is_valid.then_some(len)
            }
            Magic::Nfs | Magic::Ufs2 => Some(USUAL_RECORD_LEN),
        }
    }
}
