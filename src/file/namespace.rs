//! The name spaces of extended attributes.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Namespace {
    User,
    Trusted,
    Security,
    /// Linux's or FreeBSD's. Linux lets no file system pass unknown names in it.
    System,
    /// One that Linux lacks; the attribute's name then includes its prefix.
    Foreign,
}

impl Namespace {
    pub fn prefix(self) -> &'static str {
        match self {
            Self::User => "user.",
            Self::Trusted => "trusted.",
            Self::Security => "security.",
            Self::System => "system.",
            Self::Foreign => "",
        }
    }
}
