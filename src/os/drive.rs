//! What a tape drive is told, and what it tells, on any system.

/// A negative count goes backwards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    SpaceFiles(i32),
    SpaceBlocks(i32),
    Rewind,
    Seek(u32),
    /// 0 is variable-block mode.
    SetBlockLen(u32),
}

impl Operation {
    /// A SCSI SPACE command has 24 bits for its count, with the sign.
    pub const MAX_COUNT: i32 = (1 << 23) - 1;

    /// Linux's `mt_op` and `mt_count`, which a client on any system needs for rmt. Only the codes
    /// for spacing mean the same on other systems.
    pub fn for_linux(self) -> (i16, i32) {
        match self {
            Self::SpaceFiles(count @ 0..) => (1, count),
            Self::SpaceFiles(count) => (2, -count),
            Self::SpaceBlocks(count @ 0..) => (3, count),
            Self::SpaceBlocks(count) => (4, -count),
            Self::Rewind => (6, 1),
            Self::SetBlockLen(len) => (20, len.cast_signed()),
            Self::Seek(address) => (22, address.cast_signed()),
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct DriveStatus {
    /// `None` in variable-block mode.
    pub fixed_block_len: Option<usize>,
    /// How many marks lie before the head, if the driver has kept count.
    pub file: Option<u64>,
    /// The head is just after a mark, or at the start of the tape.
    pub is_at_file_start: bool,
    pub is_at_end_of_data: bool,
    pub is_at_end_of_tape: bool,
}

impl DriveStatus {
    /// From the fields of Linux's `struct mtget`, local or sent by rmt.
    pub fn of_linux(mt_dsreg: u32, mt_gstat: u32, mt_fileno: i32, mt_blkno: i32) -> Self {
        const BLOCK_LEN_MASK: u32 = 0x00FF_FFFF;
        const GMT_EOF: u32 = 0x8000_0000;
        const GMT_EOT: u32 = 0x2000_0000;
        const GMT_EOD: u32 = 0x0800_0000;
        Self {
            fixed_block_len: Some((mt_dsreg & BLOCK_LEN_MASK) as usize).filter(|&len| len > 0),
            file: mt_fileno.try_into().ok(),
            is_at_file_start: mt_blkno == 0 || mt_gstat & GMT_EOF != 0,
            is_at_end_of_data: mt_gstat & GMT_EOD != 0,
            is_at_end_of_tape: mt_gstat & GMT_EOT != 0,
        }
    }
}
