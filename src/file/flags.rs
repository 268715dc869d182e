//! Inode flags, as chattr(1) sets them on Linux and chflags(1) on the BSDs.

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

/// What one flag is called.
pub struct FlagInfo {
    pub flag: Flag,
    /// In messages and in `ls --json`.
    pub name: &'static str,
    /// In the `SCHILY.fflags` record of a pax archive, as bsdtar reads it.
    pub pax_name: &'static str,
}

const fn row(flag: Flag, name: &'static str, pax_name: &'static str) -> FlagInfo {
    FlagInfo { flag, name, pax_name }
}

const FLAGS: &[FlagInfo] = &[
    row(Flag::Immutable, "immutable", "schg"),
    row(Flag::Append, "append", "sappnd"),
    row(Flag::NoDump, "nodump", "nodump"),
    row(Flag::NoAtime, "noatime", "noatime"),
    row(Flag::Sync, "sync", "sync"),
    row(Flag::DirSync, "dirsync", "dirsync"),
    row(Flag::JournalData, "journal_data", "journal-data"),
    row(Flag::NoTail, "notail", "notail"),
    row(Flag::TopDir, "topdir", "topdir"),
    row(Flag::SecureDelete, "secure_delete", "secdel"),
    row(Flag::Undelete, "undelete", "undel"),
    row(Flag::Compress, "compress", "compress"),
    row(Flag::ProjectInherit, "project_inherit", "projinherit"),
    row(Flag::UserImmutable, "user_immutable", "uchg"),
    row(Flag::UserAppend, "user_append", "uappnd"),
    row(Flag::UserNoUnlink, "user_nounlink", "uunlnk"),
    row(Flag::SystemImmutable, "system_immutable", "schg"),
    row(Flag::SystemAppend, "system_append", "sappnd"),
    row(Flag::SystemNoUnlink, "system_nounlink", "sunlnk"),
    row(Flag::Opaque, "opaque", "opaque"),
    row(Flag::Hidden, "hidden", "hidden"),
    row(Flag::Archived, "archived", "arch"),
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

    pub fn iter(self) -> impl Iterator<Item = &'static FlagInfo> {
        FLAGS.iter().filter(move |info| self.0 & 1 << info.flag as u32 != 0)
    }
}
