//! The caller's own reader as a medium.

use std::io::{Read, Seek, SeekFrom};

use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::medium::{Access, Flaw, Medium, read_in_steps};
use crate::outage;

pub struct ReaderMedium<R> {
    name: String,
    reader: Mutex<R>,
    len: u64,
}

impl<R: Read + Seek> ReaderMedium<R> {
    pub fn new(name: &str, mut reader: R) -> Result<Self> {
        let len = reader.seek(SeekFrom::End(0)).map_err(|error| Error::io(name, error))?;
        Ok(Self { name: name.into(), reader: Mutex::new(reader), len })
    }
}

impl<R: Read + Seek + Send> Medium for ReaderMedium<R> {
    fn len(&self) -> u64 {
        self.len
    }

    /// Nothing tells whether the reader's failure will last, so it is not remembered as damage.
    fn fill(&self, _: Access, offset: u64, buffer: &mut [u8]) -> Result<(), Flaw> {
        read_in_steps(self.len, offset, buffer, |at, rest| {
            let mut reader = self.reader.lock();
            match reader.seek(SeekFrom::Start(at)).and_then(|_| reader.read_exact(rest)) {
                Ok(()) => (rest.len(), Ok(())),
                Err(error) => outage::raise(Error::io(&self.name, error)),
            }
        })
    }
}
