//! Opening a backup.

use std::ffi::OsStr;
use std::io::{Read, Seek};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Archive;
use super::reader::ReaderMedium;
use crate::backup::{Backup, Damaged, Moment, Search, Settings};
use crate::error::{Error, Result};
use crate::text::Escaped;
use crate::{outage, source};

/// How an [`Archive`] is opened.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions(pub(crate) Settings);

impl OpenOptions {
    /// The newest state, with errors for damage, and the index cache in use.
    pub fn new() -> Self {
        Self::default()
    }

    /// Shows the tree as of the dump that `dumpfs info` gives this number, from 1.
    pub fn dump(mut self, number: usize) -> Self {
        self.0.moment = Moment::Dump(number);
        self
    }

    /// Shows the tree as of the newest dump not later than this Unix time.
    pub fn as_of(mut self, seconds: i64) -> Self {
        self.0.moment = Moment::AsOf(seconds);
        self
    }

    /// Shows this host's tree as the top, with each file system at its mount point.
    pub fn host(mut self, name: impl AsRef<OsStr>) -> Self {
        self.0.host = Some(name.as_ref().as_bytes().into());
        self
    }

    /// What to serve in place of lost or doubtful bytes.
    pub fn damaged(mut self, damaged: Damaged) -> Self {
        self.0.damaged = damaged;
        self
    }

    /// Takes names and link targets to be in this encoding, such as `latin1`, and shows them as
    /// UTF-8. Fails if there is no such encoding.
    pub fn charset(mut self, name: &str) -> Result<Self> {
        self.0.charset = Some(name.parse().map_err(Error::invalid)?);
        Ok(self)
    }

    /// How to find inodes.
    pub fn search(mut self, search: Search) -> Self {
        self.0.search = search;
        self
    }

    /// Whether to read and keep an index in `$XDG_CACHE_HOME/dumpfs`.
    pub fn cache(mut self, cache: bool) -> Self {
        self.0.source.no_cache = !cache;
        self
    }

    /// Whether to use an archive's index file, `ARCHIVE.dumpfs-index`. By default it is used.
    pub fn index(mut self, index: bool) -> Self {
        self.0.source.no_index = !index;
        self
    }

    /// Opens the volumes and levels of a backup, in any order and any wrapping. Each may be a
    /// path, an `http(s)://` or `s3://` URL, or `[user@]host:path`.
    ///
    /// A folder is searched for archives at any depth, and paths then begin with the host:
    /// `/alpha/home/ann`. Its dumps are opened when they are read, so [`Archive::warnings`] has only
    /// what their first headers show.
    pub fn open(&self, paths: &[impl AsRef<Path>]) -> Result<Archive> {
        let paths: Vec<PathBuf> = paths.iter().map(|path| path.as_ref().into()).collect();
        let mut archive = outage::attempt(|| Ok(Archive::of(self.open_backup(&paths)?)))?;
        archive.sources = paths;
        Ok(archive)
    }

    /// Opens an archive, in any wrapping, that `reader` has from its start to its end. `name`
    /// stands for it in messages. A failure of the reader fails only the call that met it.
    ///
    /// ```
    /// let bytes = std::io::Cursor::new(std::fs::read("samples/linux.dump")?);
    /// let archive = dumpfs::OpenOptions::new().open_reader("the upload", bytes)?;
    /// assert_eq!(archive.dumps()[0].host, "venus");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn open_reader(
        &self,
        name: &str,
        reader: impl Read + Seek + Send + 'static,
    ) -> Result<Archive> {
        let name = Escaped(name.as_bytes()).to_string();
        check_can_unwind(&name)?;
        let medium = Arc::new(ReaderMedium::new(&name, reader)?);
        outage::attempt(|| {
            let streams = source::open_medium(name, medium, &self.0.source)?;
            Ok(Archive::of(Backup::of_streams(streams, &self.0)?))
        })
    }

    /// For the commands, which catch outages for themselves.
    pub(crate) fn open_backup(&self, paths: &[PathBuf]) -> Result<Backup> {
        for path in paths.iter().filter(|path| !path.is_file()) {
            check_can_unwind(&source::name_of(path))?;
        }
        Backup::open(paths, &self.0)
    }
}

/// A fault of any source but a local file ends the call by unwinding.
fn check_can_unwind(source: &str) -> Result<()> {
    if cfg!(panic = "abort") {
        let why = "a program built with panic=abort can read only local files";
        return Err(Error::invalid(why).about(source));
    }
    Ok(())
}
