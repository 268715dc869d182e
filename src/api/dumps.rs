//! The dumps that make up a backup.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use super::{Archive, path_of};
use crate::backup::{Moment, State};
use crate::error::Result;
use crate::outage;

/// One run of a dump program, as its label describes it. Text is empty where the format has none.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dump {
    /// As `dumpfs info` numbers the dumps, from 1.
    pub number: usize,
    /// When it began, in Unix time.
    pub date: i64,
    /// `None` for an incremental in a format that does not record it.
    pub level: Option<u32>,
    /// The date of the dump that it builds on; `None` for a full dump.
    pub base_date: Option<i64>,
    /// The number of that dump, or of a later one that stands in for it, if either was given.
    pub base: Option<usize>,
    /// The machine that was dumped.
    pub host: OsString,
    /// Where the file system was mounted, if the dump knew.
    pub mount_point: Option<PathBuf>,
    /// The disk that was dumped.
    pub device: OsString,
    /// The name that the operator gave the tape.
    pub label: OsString,
    /// Such as `Linux dump`.
    pub format: String,
}

impl Dump {
    fn of(state: &State) -> Self {
        let label = &state.dump.label;
        Self {
            number: state.number,
            date: label.date,
            level: label.level,
            base_date: Some(label.base_date).filter(|&date| date != 0),
            base: state.base(),
            host: OsString::from_vec(label.host.clone()),
            mount_point: label.mount_point().map(path_of),
            device: OsString::from_vec(label.device.clone()),
            label: OsString::from_vec(label.label.clone()),
            format: state.dump.format.name.clone(),
        }
    }
}

impl Archive {
    /// Every dump that was given, each file system's oldest first.
    pub fn dumps(&self) -> Vec<Dump> {
        self.backup.states.iter().map(Dump::of).collect()
    }

    /// The same backup as it stood at one of its [`Archive::dumps`]. Nothing is opened again.
    pub fn at_dump(&self, number: usize) -> Result<Self> {
        self.at_moment(Moment::Dump(number))
    }

    /// The same backup as of the newest dumps not later than this Unix time.
    pub fn as_of(&self, seconds: i64) -> Result<Self> {
        self.at_moment(Moment::AsOf(seconds))
    }

    fn at_moment(&self, moment: Moment) -> Result<Self> {
        let mut archive = outage::attempt(|| Ok(Self::of(self.backup.at(moment)?)))?;
        archive.sources.clone_from(&self.sources);
        Ok(archive)
    }
}
