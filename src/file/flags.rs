//! Inode flags, as chattr(1) sets them on Linux and chflags(1) on the BSDs.

use rustix::fs::IFlags;

/// One inode flag. Those that only describe how a file system stores the file are left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flag {
    NoDump,
    // Linux.
    Immutable,
    Append,
    NoAtime,
    Sync,
    DirSync,
    JournalData,
    NoTail,
    TopDir,
    SecureDelete,
    Undelete,
    Compress,
    ProjectInherit,
    // BSD. The owner may change the user flags, and only root the system ones.
    UserImmutable,
    UserAppend,
    UserNoUnlink,
    SystemImmutable,
    SystemAppend,
    SystemNoUnlink,
    Opaque,
    Hidden,
    Archived,
}

/// What one flag is called, and what it becomes on Linux.
pub struct FlagInfo {
    pub flag: Flag,
    /// In messages and in `ls --json`.
    pub name: &'static str,
    /// In the `SCHILY.fflags` record of a pax archive, as bsdtar reads it.
    pub pax_name: &'static str,
    /// `None` if Linux has nothing like it.
    pub linux: Option<IFlags>,
}

const fn row(
    flag: Flag,
    name: &'static str,
    pax_name: &'static str,
    linux: Option<IFlags>,
) -> FlagInfo {
    FlagInfo { flag, name, pax_name, linux }
}

const FLAGS: &[FlagInfo] = &[
    row(Flag::Immutable, "immutable", "schg", Some(IFlags::IMMUTABLE)),
    row(Flag::Append, "append", "sappnd", Some(IFlags::APPEND)),
    row(Flag::NoDump, "nodump", "nodump", Some(IFlags::NODUMP)),
    row(Flag::NoAtime, "noatime", "noatime", Some(IFlags::NOATIME)),
    row(Flag::Sync, "sync", "sync", Some(IFlags::SYNC)),
    row(Flag::DirSync, "dirsync", "dirsync", Some(IFlags::DIRSYNC)),
    row(Flag::JournalData, "journal_data", "journal-data", Some(IFlags::JOURNALING)),
    row(Flag::NoTail, "notail", "notail", Some(IFlags::NOTAIL)),
    row(Flag::TopDir, "topdir", "topdir", Some(IFlags::TOPDIR)),
    row(Flag::SecureDelete, "secure_delete", "secdel", Some(IFlags::SECURE_REMOVAL)),
    row(Flag::Undelete, "undelete", "undel", Some(IFlags::UNRM)),
    row(Flag::Compress, "compress", "compress", Some(IFlags::COMPRESSED)),
    row(Flag::ProjectInherit, "project_inherit", "projinherit", Some(IFlags::PROJECT_INHERIT)),
    row(Flag::UserImmutable, "user_immutable", "uchg", Some(IFlags::IMMUTABLE)),
    row(Flag::UserAppend, "user_append", "uappnd", Some(IFlags::APPEND)),
    row(Flag::UserNoUnlink, "user_nounlink", "uunlnk", None),
    row(Flag::SystemImmutable, "system_immutable", "schg", Some(IFlags::IMMUTABLE)),
    row(Flag::SystemAppend, "system_append", "sappnd", Some(IFlags::APPEND)),
    row(Flag::SystemNoUnlink, "system_nounlink", "sunlnk", None),
    row(Flag::Opaque, "opaque", "opaque", None),
    row(Flag::Hidden, "hidden", "hidden", None),
    row(Flag::Archived, "archived", "arch", None),
];

/// A set of [`Flag`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(u32);

impl Flags {
    /// The flags whose bits are set in `word`, given the bit that one system uses for each.
    pub fn decode(word: u32, bits: &[(u32, Flag)]) -> Self {
        let present = bits.iter().filter(|(bit, _)| word & bit != 0);
        Self(present.fold(0, |set, &(_, flag)| set | 1 << flag as u32))
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn contains(self, flag: Flag) -> bool {
        self.0 & 1 << flag as u32 != 0
    }

    /// The flags in the word that `FS_IOC_GETFLAGS` gives.
    pub fn from_linux(word: IFlags) -> Self {
        let is_own = |info: &&FlagInfo| (info.flag as u32) < Flag::UserImmutable as u32;
        let is_set = |info: &&FlagInfo| info.linux.is_some_and(|bit| word.contains(bit));
        let present = FLAGS.iter().filter(is_own).filter(is_set);
        Self(present.fold(0, |set, info| set | 1 << info.flag as u32))
    }

    /// What these flags become on Linux.
    pub fn on_linux(self) -> IFlags {
        self.iter().filter_map(|info| info.linux).collect()
    }

    pub fn iter(self) -> impl Iterator<Item = &'static FlagInfo> {
        FLAGS.iter().filter(move |info| self.0 & 1 << info.flag as u32 != 0)
    }
}
