//! The few packets of SFTP version 3 (draft-ietf-secsh-filexfer-02) that reading files needs.

use std::io::{self, Read};
use std::ops::Range;

use byteorder::{BigEndian, ReadBytesExt};

use crate::error::ErrorKind;
use crate::remote::retry::{Attempt, Failure};
use crate::text::Escaped;

/// OpenSSH's own limit.
const MAX_PACKET_LEN: u32 = 256 << 10;
const PROTOCOL_VERSION: u32 = 3;

const SSH_FXP_INIT: u8 = 1;
const SSH_FXP_VERSION: u8 = 2;
const SSH_FXP_OPEN: u8 = 3;
const SSH_FXP_CLOSE: u8 = 4;
const SSH_FXP_READ: u8 = 5;
const SSH_FXP_FSTAT: u8 = 8;
const SSH_FXP_OPENDIR: u8 = 11;
const SSH_FXP_READDIR: u8 = 12;
const SSH_FXP_REALPATH: u8 = 16;
const SSH_FXP_STAT: u8 = 17;
const SSH_FXP_STATUS: u8 = 101;
const SSH_FXP_HANDLE: u8 = 102;
const SSH_FXP_DATA: u8 = 103;
const SSH_FXP_NAME: u8 = 104;
const SSH_FXP_ATTRS: u8 = 105;

const SSH_FXF_READ: u32 = 1;

const SSH_FILEXFER_ATTR_SIZE: u32 = 1;
const SSH_FILEXFER_ATTR_UIDGID: u32 = 2;
const SSH_FILEXFER_ATTR_PERMISSIONS: u32 = 4;
const SSH_FILEXFER_ATTR_ACMODTIME: u32 = 8;
const SSH_FILEXFER_ATTR_EXTENDED: u32 = 0x8000_0000;

/// The type bits of a mode, which are the same on every server.
const S_IFMT: u32 = 0o170_000;
const S_IFREG: u32 = 0o100_000;
const S_IFDIR: u32 = 0o040_000;
const S_IFLNK: u32 = 0o120_000;

const SSH_FX_EOF: u32 = 1;
const SSH_FX_NO_SUCH_FILE: u32 = 2;
const SSH_FX_PERMISSION_DENIED: u32 = 3;

/// The id under which the server's first packet, which has none, is given.
pub const INIT_ID: u32 = 0;

pub enum Request<'a> {
    Init,
    /// By path.
    Open(&'a [u8]),
    Stat(&'a [u8]),
    OpenDirectory(&'a [u8]),
    RealPath(&'a [u8]),
    /// By handle.
    Close(&'a [u8]),
    ReadDirectory(&'a [u8]),
    Fstat(&'a [u8]),
    Read(&'a [u8], Range<u64>),
}

impl Request<'_> {
    pub fn encode(&self, id: u32) -> Vec<u8> {
        let string = |bytes: &[u8]| [&(bytes.len() as u32).to_be_bytes(), bytes].concat();
        let no_attributes = 0u32.to_be_bytes();
        let (kind, id, fields) = match self {
            Self::Init => (SSH_FXP_INIT, PROTOCOL_VERSION, Vec::new()),
            Self::Open(path) => {
                let flags = SSH_FXF_READ.to_be_bytes();
                (SSH_FXP_OPEN, id, [&string(path)[..], &flags, &no_attributes].concat())
            }
            Self::Stat(path) => (SSH_FXP_STAT, id, string(path)),
            Self::OpenDirectory(path) => (SSH_FXP_OPENDIR, id, string(path)),
            Self::RealPath(path) => (SSH_FXP_REALPATH, id, string(path)),
            Self::Close(handle) => (SSH_FXP_CLOSE, id, string(handle)),
            Self::ReadDirectory(handle) => (SSH_FXP_READDIR, id, string(handle)),
            Self::Fstat(handle) => (SSH_FXP_FSTAT, id, string(handle)),
            Self::Read(handle, Range { start, end }) => {
                let len = ((end - start) as u32).to_be_bytes();
                (SSH_FXP_READ, id, [&string(handle)[..], &start.to_be_bytes(), &len].concat())
            }
        };
        string(&[&[kind][..], &id.to_be_bytes(), &fields].concat())
    }
}

pub enum Reply {
    Version,
    Status { code: u32, message: Vec<u8> },
    Handle(Vec<u8>),
    Data(Vec<u8>),
    Attributes(FileStatus),
    Names(Vec<Name>),
}

pub struct Name {
    pub name: Vec<u8>,
    /// Of a symlink itself.
    pub status: FileStatus,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct FileStatus {
    pub size: Option<u64>,
    mode: Option<u32>,
    /// In whole seconds.
    pub modified: Option<u32>,
}

impl FileStatus {
    /// A server that gives no type is taken to have only files.
    pub fn is_file(&self) -> bool {
        self.mode.is_none_or(|mode| matches!(mode & S_IFMT, S_IFREG | 0))
    }

    pub fn is_directory(&self) -> bool {
        self.mode.is_some_and(|mode| mode & S_IFMT == S_IFDIR)
    }

    pub fn is_symlink(&self) -> bool {
        self.mode.is_some_and(|mode| mode & S_IFMT == S_IFLNK)
    }

    /// Zero for what the server does not tell.
    pub fn size_and_time(&self) -> (u64, i64) {
        (self.size.unwrap_or(0), self.modified.unwrap_or(0).into())
    }

    pub fn is_same_version(&self, other: &Self) -> bool {
        (self.size, self.modified) == (other.size, other.modified)
    }

    fn parse(fields: &mut &[u8]) -> io::Result<Self> {
        let flags = fields.read_u32::<BigEndian>()?;
        let mut status = Self::default();
        if flags & SSH_FILEXFER_ATTR_SIZE != 0 {
            status.size = u64::try_from(fields.read_i64::<BigEndian>()?).ok();
        }
        if flags & SSH_FILEXFER_ATTR_UIDGID != 0 {
            let _owner_and_group = fields.read_u64::<BigEndian>()?;
        }
        if flags & SSH_FILEXFER_ATTR_PERMISSIONS != 0 {
            status.mode = Some(fields.read_u32::<BigEndian>()?);
        }
        if flags & SSH_FILEXFER_ATTR_ACMODTIME != 0 {
            let _accessed = fields.read_u32::<BigEndian>()?;
            status.modified = Some(fields.read_u32::<BigEndian>()?);
        }
        if flags & SSH_FILEXFER_ATTR_EXTENDED != 0 {
            for _ in 0..fields.read_u32::<BigEndian>()? {
                let _name_and_value = (string(fields)?, string(fields)?);
            }
        }
        Ok(status)
    }
}

impl Reply {
    /// The next reply, and the id of its request. What is not SFTP is `InvalidData`.
    pub fn read(input: &mut impl Read) -> io::Result<(u32, Self)> {
        let packet = string(input)?;
        Self::parse(&packet).map_err(|_| io::ErrorKind::InvalidData.into())
    }

    fn parse(mut packet: &[u8]) -> io::Result<(u32, Self)> {
        let (kind, id) = (packet.read_u8()?, packet.read_u32::<BigEndian>()?);
        let reply = match kind {
            SSH_FXP_VERSION => return Ok((INIT_ID, Self::Version)),
            SSH_FXP_STATUS => Self::Status {
                code: packet.read_u32::<BigEndian>()?,
                message: string(&mut packet).unwrap_or_default(),
            },
            SSH_FXP_HANDLE => Self::Handle(string(&mut packet)?),
            SSH_FXP_DATA => Self::Data(string(&mut packet)?),
            SSH_FXP_ATTRS => Self::Attributes(FileStatus::parse(&mut packet)?),
            SSH_FXP_NAME => {
                let mut names = Vec::new();
                for _ in 0..packet.read_u32::<BigEndian>()? {
                    let (name, _as_ls_shows_it) = (string(&mut packet)?, string(&mut packet)?);
                    names.push(Name { name, status: FileStatus::parse(&mut packet)? });
                }
                Self::Names(names)
            }
            _ => return Err(io::ErrorKind::InvalidData.into()),
        };
        Ok((id, reply))
    }

    pub fn handle(self) -> Attempt<Vec<u8>> {
        if let Self::Handle(handle) = self { Ok(handle) } else { Err(self.failure()) }
    }

    pub fn status(self) -> Attempt<FileStatus> {
        if let Self::Attributes(status) = self { Ok(status) } else { Err(self.failure()) }
    }

    /// None at the end of a directory.
    pub fn names(self) -> Attempt<Vec<Name>> {
        match self {
            Self::Names(names) => Ok(names),
            Self::Status { code: SSH_FX_EOF, .. } => Ok(Vec::new()),
            other => Err(other.failure()),
        }
    }

    /// At least one byte, and at most `asked`.
    pub fn data(self, asked: u64) -> Attempt<Vec<u8>> {
        match self {
            Self::Data(bytes) if (1..=asked).contains(&(bytes.len() as u64)) => Ok(bytes),
            other => Err(other.failure()),
        }
    }

    fn failure(self) -> Failure {
        match self {
            Self::Status { code: SSH_FX_EOF, .. } => Failure::Changed,
            Self::Status { code: SSH_FX_NO_SUCH_FILE, .. } => Failure::permanent(
                ErrorKind::NotFound,
                "the host has no such file",
                "check the path; a relative one starts at the home directory",
            ),
            Self::Status { code: SSH_FX_PERMISSION_DENIED, .. } => Failure::permanent(
                ErrorKind::PermissionDenied,
                "permission denied on the host",
                "log in as a user who may read it: USER@HOST:PATH",
            ),
            Self::Status { message, .. } => {
                Failure::transient(format!("the host can't read it: {}", Escaped(&message)))
            }
            _ => Failure::transient("the host gave the wrong kind of SFTP reply"),
        }
    }
}

fn string(input: &mut impl Read) -> io::Result<Vec<u8>> {
    let len = input.read_u32::<BigEndian>()?;
    if len > MAX_PACKET_LEN {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut bytes = vec![0; len as usize];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}

#[cfg(feature = "fuzzing")]
pub fn fuzz(mut bytes: &[u8]) {
    while Reply::read(&mut bytes).is_ok() {}
}
