//! The pass over a compressed stream, member by member, and what each mishap costs.

use super::{Account, Compression, Watch};
use crate::damage::{Damage, StreamFault};
use crate::error::{Error, Result};
use crate::medium::input::Input;
use crate::medium::{Flaw, Severity, SharedMedium, Spool, UNKNOWN_GAP, search};
use crate::progress::Progress;

/// Enough to tell what a member, or whatever follows the last one, is.
const HEAD_LEN: usize = 1024;
/// After this many breaks the rest is given up.
const MOST_GAPS: usize = 1000;

/// How a member ended.
pub enum Ending {
    Verified,
    /// It is whole, but the format has no checksum.
    Unchecked,
    WrongChecksum,
    /// The input ended, or a lost range began.
    Starved,
    /// The decoder failed. It may have gone astray anywhere after these offsets.
    Broken {
        output: u64,
        input: u64,
    },
}

/// Why a pass ends early.
pub enum Halt {
    Enough,
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// A decoder of members: the largest units that a stream can be taken up at.
pub trait Codec {
    /// Decodes the member at the input's position.
    fn member(&mut self, pass: &mut Pass) -> Result<Ending, Halt>;

    /// Whether a member begins with `head`.
    fn starts_member(&self, pass: &Pass, head: &[u8]) -> bool {
        pass.compression.starts(head)
    }

    /// The first place from `from` on where decoding can go on.
    fn find_restart(&mut self, pass: &Pass, from: u64) -> Option<u64> {
        pass.find(from..u64::MAX, |head| self.starts_member(pass, head))
    }
}

pub struct Pass<'a> {
    pub compression: Compression,
    pub input: Input,
    spool: Option<&'a mut Spool>,
    watch: &'a mut dyn Watch,
    pub progress: &'a Progress,
    account: Account,
    /// Where the output begins that no checksum has vouched for yet.
    unverified: u64,
    /// Where in that output flawed input may first show.
    tainted: Option<u64>,
    gaps: usize,
}

impl<'a> Pass<'a> {
    pub fn new(
        compression: Compression,
        packed: SharedMedium,
        spool: Option<&'a mut Spool>,
        watch: &'a mut dyn Watch,
        progress: &'a Progress,
    ) -> Self {
        let (input, account) = (Input::new(packed, 0), Account::default());
        let (unverified, tainted, gaps) = (0, None, 0);
        Self { compression, input, spool, watch, progress, account, unverified, tainted, gaps }
    }

    pub fn run(mut self, codec: &mut dyn Codec) -> Result<Account> {
        match self.members(codec) {
            Ok(()) => {}
            Err(Halt::Failed(error)) => return Err(error),
            Err(Halt::Enough) => {
                self.settle_unchecked();
                self.account.provisional = true;
            }
        }
        Ok(self.account)
    }

    /// The length of the output so far.
    pub fn len(&self) -> u64 {
        self.account.len
    }

    pub fn gaps(&self) -> usize {
        self.gaps
    }

    pub fn emit(&mut self, bytes: &[u8]) -> Result<(), Halt> {
        if self.input.doubt.is_some() {
            self.tainted.get_or_insert(self.account.len);
        }
        if let Some(spool) = &mut self.spool {
            spool.write(bytes)?;
        }
        self.account.len += bytes.len() as u64;
        self.progress.reach(self.input.position());
        if self.watch.see(bytes)? { Ok(()) } else { Err(Halt::Enough) }
    }

    /// A checksum has vouched for the output so far.
    pub fn settle(&mut self) {
        self.unverified = self.account.len;
        self.tainted = None;
        self.input.doubt = None;
    }

    /// A checksum over the unverified output is wrong.
    pub fn fail_checksum(&mut self) {
        let name = self.compression.name();
        self.warn(StreamFault::FailsChecksum.of(name));
        self.suspect(self.account.len, StreamFault::UnderWrongChecksum.of(name));
        self.settle();
    }

    /// Stands in for output of unknown length, lost at byte `at` of the input.
    fn gap(&mut self, at: u64) -> Result<(), Halt> {
        let cause = self.broken_at(at);
        self.gap_for(cause)
    }

    /// The first offset in `range` of the input whose bytes are `wanted`.
    pub fn find(&self, range: std::ops::Range<u64>, wanted: impl Fn(&[u8]) -> bool) -> Option<u64> {
        let found = search(&**self.input.medium(), range.clone(), HEAD_LEN, |offset, window| {
            self.progress.reach(offset);
            (0..window.len()).find(|&at| wanted(&window[at..])).map(|at| offset + at as u64)
        });
        found.filter(|at| range.contains(at))
    }

    fn members(&mut self, codec: &mut dyn Codec) -> Result<(), Halt> {
        if !self.compression.starts(&self.input.look(HEAD_LEN)) {
            self.gap_for(StreamFault::StartLost.of(self.compression.name()))?;
            let Some(position) = codec.find_restart(self, 0) else { return Ok(()) };
            self.input.seek(position);
        }
        loop {
            let start = self.input.position();
            let ending = codec.member(self)?;
            let next = match self.close_member(ending)? {
                None => self.next_member(codec)?,
                Some(from) => codec.find_restart(self, from.max(start + 1)),
            };
            match next {
                Some(position) => self.input.seek(position),
                None => return Ok(()),
            }
        }
    }

    /// Accounts for the member. If it broke off, tells where to look for the next.
    fn close_member(&mut self, ending: Ending) -> Result<Option<u64>, Halt> {
        match ending {
            Ending::Verified => self.settle(),
            Ending::Unchecked => self.settle_unchecked(),
            Ending::WrongChecksum => self.fail_checksum(),
            Ending::Starved => {
                self.settle_unchecked();
                return self.step_over_obstacle().map(Some);
            }
            Ending::Broken { output, input } => {
                let cause = self.broken_at(self.input.position());
                let safe = output.clamp(self.unverified, self.account.len);
                self.suspect(safe, cause.clone());
                self.account.flaws.push(Flaw::doubtful(safe..self.account.len, cause.clone()));
                self.gap_for(cause)?;
                return Ok(Some(input));
            }
        }
        Ok(None)
    }

    /// Output that will see no checksum is as good as the input it came from.
    pub fn settle_unchecked(&mut self) {
        if let (Some(start), Some(flaw)) = (self.tainted, self.input.doubt.take()) {
            self.account.flaws.push(flaw.at(start..self.account.len));
        }
        self.settle();
    }

    /// Something is wrong in the unverified output up to `end`.
    fn suspect(&mut self, end: u64, cause: Damage) {
        let mut range = self.unverified..end;
        // Input known to be doubtful explains the fault, and so clears what came before it.
        let severity = match (self.tainted, &self.input.doubt) {
            (Some(start), Some(flaw)) if flaw.severity == Severity::Doubtful => {
                range.start = start;
                Severity::Doubtful
            }
            _ => Severity::Unlocated,
        };
        self.account.flaws.push(Flaw { range, severity, cause });
    }

    /// Gives the end of the lost range that starved the decoder, or of the input.
    fn step_over_obstacle(&mut self) -> Result<u64, Halt> {
        let name = self.compression.name();
        let Some(Flaw { range, cause, .. }) = self.input.obstacle().cloned() else {
            self.warn(StreamFault::CutShort.of(name));
            return Ok(self.input.medium().len());
        };
        self.account.provisional = true;
        self.gap_for(StreamFault::InputLost { at: range.start, cause }.of(name))?;
        Ok(range.end)
    }

    /// Finds what follows a whole member: padding, another, something else, or damage.
    fn next_member(&mut self, codec: &mut dyn Codec) -> Result<Option<u64>, Halt> {
        let end = self.input.position();
        // A big-endian header begins with zeros, which must not be taken for padding.
        let head = self.input.look(HEAD_LEN);
        if head.first() == Some(&0) && self.watch.recognises(&head) {
            self.account.rest = Some(end);
            return Ok(None);
        }
        self.input.skip_while(|byte| byte == 0);
        let position = self.input.position();
        let head = self.input.look(HEAD_LEN);
        if self.watch.recognises(&head) && !codec.starts_member(self, &head) {
            self.account.rest = Some(position);
            return Ok(None);
        }
        if codec.starts_member(self, &head) {
            return Ok(Some(position));
        }
        if head.is_empty() && self.input.obstacle().is_none() {
            return Ok(None);
        }
        let restart = codec.find_restart(self, position);
        match restart {
            Some(_) => self.gap(position)?,
            None => self.account.rest = Some(end),
        }
        Ok(restart)
    }

    fn broken_at(&self, at: u64) -> Damage {
        StreamFault::Broken { at }.of(self.compression.name())
    }

    fn gap_for(&mut self, cause: Damage) -> Result<(), Halt> {
        if let Some(spool) = &mut self.spool {
            spool.write_zeros(UNKNOWN_GAP)?;
        }
        let start = self.account.len;
        self.account.len += UNKNOWN_GAP;
        self.account.flaws.push(Flaw::lost(start..self.account.len, cause.clone()));
        self.settle();
        self.gaps += 1;
        if self.gaps == 1 {
            self.warn(cause);
        } else if self.gaps == MOST_GAPS {
            self.warn(StreamFault::TooManyBreaks { limit: MOST_GAPS }.of(self.compression.name()));
            return Err(Halt::Enough);
        }
        Ok(())
    }

    fn warn(&mut self, warning: Damage) {
        if !self.account.warnings.contains(&warning) {
            self.account.warnings.push(warning);
        }
    }
}
