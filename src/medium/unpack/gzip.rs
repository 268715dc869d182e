//! The pass over a gzip stream, which leaves checkpoints to read it from.

use std::io::Read;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::gzip_medium::GzipMedium;
use super::inflater::{Inflater, SpareBits, Step, WINDOW_LEN};
use super::pass::{Codec, Ending, Halt, Pass};
use super::rejoin::{self, Restart, Resumption};
use super::{Account, Compression, Watch};
use crate::damage::StreamFault;
use crate::error::Result;
use crate::medium::input::Input;
use crate::medium::sealed::{Sealed, Seals};
use crate::medium::{Flaw, SharedMedium, bytes_at};
use crate::progress::Progress;

/// The output between checkpoints, until they outgrow their budget.
const FIRST_SPACING: u64 = 1 << 20;
pub const TRAILER_LEN: usize = 8;

/// A place between deflate blocks where decoding can start.
#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    pub output: u64,
    pub input: u64,
    pub spare: SpareBits,
    /// The output before it, deflated.
    #[serde(serialize_with = "as_bytes", deserialize_with = "from_bytes")]
    window: Vec<u8>,
    /// Decoding can't get here from the checkpoint before.
    follows_gap: bool,
}

fn as_bytes<S: serde::Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

fn from_bytes<'a, D: serde::Deserializer<'a>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    <&[u8]>::deserialize(deserializer).map(<[u8]>::to_vec)
}

impl Checkpoint {
    pub fn window(&self) -> Option<Vec<u8>> {
        miniz_oxide::inflate::decompress_to_vec_with_limit(&self.window, WINDOW_LEN).ok()
    }

    fn cost(&self) -> usize {
        size_of::<Self>() + self.window.len()
    }
}

/// All that is needed to read a gzip stream at random.
#[derive(Serialize, Deserialize)]
pub struct GzipIndex {
    pub account: Account,
    checkpoints: Vec<Checkpoint>,
    seals: Seals,
}

impl GzipIndex {
    /// Decodes all of `packed`. The checkpoints take about `budget` bytes at most.
    pub fn build(
        compression: Compression,
        packed: &SharedMedium,
        budget: usize,
        watch: &mut dyn Watch,
        progress: &Progress,
    ) -> Result<Self> {
        let checkpoints =
            Checkpoints { all: Vec::new(), spacing: FIRST_SPACING, cost: 0, budget, gaps: None };
        let starved = packed.peek_at(0, &mut [0]).is_err();
        let mut codec = Gzip { inflater: Inflater::new(), checkpoints, resumption: None, starved };
        let sealed = Arc::new(Sealed::new(packed.clone(), Seals::default()));
        let account =
            Pass::new(compression, sealed.clone(), None, watch, progress).run(&mut codec)?;
        Ok(Self { account, checkpoints: codec.checkpoints.all, seals: sealed.seals() })
    }

    /// Keeps about `budget` bytes of checkpoints, and tells what they take.
    pub fn fit(&mut self, budget: usize) -> usize {
        while cost(&self.checkpoints) > budget && thin(&mut self.checkpoints) {}
        cost(&self.checkpoints)
    }

    pub fn open(self, packed: SharedMedium) -> (SharedMedium, Account) {
        let packed = Arc::new(Sealed::new(packed, self.seals));
        let medium = GzipMedium::new(packed, self.checkpoints, self.account.len);
        (self.account.flaws.clone().over(Arc::new(medium)), self.account)
    }
}

fn cost(checkpoints: &[Checkpoint]) -> usize {
    checkpoints.iter().map(Checkpoint::cost).sum()
}

/// Drops every other checkpoint, and tells whether any could be spared.
fn thin(checkpoints: &mut Vec<Checkpoint>) -> bool {
    let (before, mut keep) = (checkpoints.len(), false);
    checkpoints.retain(|checkpoint| {
        keep = !keep || checkpoint.follows_gap;
        keep
    });
    checkpoints.len() < before
}

struct Checkpoints {
    all: Vec<Checkpoint>,
    spacing: u64,
    cost: usize,
    budget: usize,
    /// How many gaps the pass had met at the last checkpoint.
    gaps: Option<usize>,
}

impl Checkpoints {
    /// Takes a checkpoint if one is due.
    fn offer(&mut self, pass: &Pass, spare: SpareBits, window: &[u8]) {
        let follows_gap = self.gaps.replace(pass.gaps()) != Some(pass.gaps());
        let output = pass.len();
        if !follows_gap && self.all.last().is_some_and(|last| output - last.output < self.spacing) {
            return;
        }
        let mut packed = Vec::new();
        let mut encoder = flate2::bufread::DeflateEncoder::new(window, flate2::Compression::fast());
        // Memory to memory can't fail.
        let _ = encoder.read_to_end(&mut packed);
        packed.shrink_to_fit();
        let input = pass.input.position();
        let checkpoint = Checkpoint { output, input, spare, window: packed, follows_gap };
        self.cost += checkpoint.cost();
        self.all.push(checkpoint);
        if self.cost > self.budget && !follows_gap {
            thin(&mut self.all);
            self.cost = cost(&self.all);
            self.spacing = self.spacing.saturating_mul(2);
        }
    }
}

struct Gzip {
    inflater: Inflater,
    checkpoints: Checkpoints,
    /// How to go on in the middle of a member, after a break.
    resumption: Option<Resumption>,
    /// The last member ran into bytes known to be lost, rather than into nonsense.
    starved: bool,
}

impl Gzip {
    fn blocks(&mut self, pass: &mut Pass) -> Result<Ending, Halt> {
        let start = pass.len();
        self.checkpoints.offer(pass, self.inflater.spare_bits(), self.inflater.window());
        let mut crc = crc32fast::Hasher::new();
        // A decoder that goes astray may still get through the block it is in, but hardly another.
        let mut last_blocks = [(start, pass.input.position()); 2];
        loop {
            let (step, bytes) = self.inflater.step(&mut pass.input, usize::MAX);
            crc.update(bytes);
            pass.emit(bytes)?;
            let (output, input) = last_blocks[0];
            match step {
                Step::InBlock => {}
                Step::BetweenBlocks => {
                    last_blocks = [last_blocks[1], (pass.len(), pass.input.position())];
                    self.checkpoints.offer(
                        pass,
                        self.inflater.spare_bits(),
                        self.inflater.window(),
                    );
                }
                Step::Finished => return Ok(check_trailer(pass, crc.finalize(), start)),
                Step::Starved if !ran_through_trailer(pass, start) => return Ok(Ending::Starved),
                Step::Starved | Step::Broken => return Ok(Ending::Broken { output, input }),
            }
        }
    }
}

impl Codec for Gzip {
    fn member(&mut self, pass: &mut Pass) -> Result<Ending, Halt> {
        let resumption = self.resumption.take();
        match &resumption {
            Some(Resumption { spare, window }) => self.inflater.resume(*spare, window),
            None if skip_header(&mut pass.input).is_some() => self.inflater.restart(),
            None => return Ok(Ending::Starved),
        }
        // Whatever harmed the stream unnoticed may have done so again, and the checksum is no use now.
        if resumption.is_some() && !self.starved {
            let cause = StreamFault::FollowsBreak.of("gzip");
            pass.input.doubt = Some(Flaw::doubtful(0..u64::MAX, cause));
        }
        let ending = self.blocks(pass)?;
        self.starved = matches!(ending, Ending::Starved);
        Ok(match ending {
            Ending::WrongChecksum if resumption.is_some() => Ending::Unchecked,
            ending => ending,
        })
    }

    fn find_restart(&mut self, pass: &Pass, from: u64) -> Option<u64> {
        let Restart { input, resumption } = rejoin::find(pass.input.medium(), from, pass.progress)?;
        self.resumption = resumption;
        Some(input)
    }

    fn starts_member(&self, pass: &Pass, head: &[u8]) -> bool {
        pass.compression == Compression::Gzip && Compression::Gzip.starts(head)
    }
}

/// Steps over a member's header. Gives `None` if there is none, or it is cut short.
pub fn skip_header(input: &mut Input) -> Option<()> {
    const HAS_CRC: u8 = 2;
    const HAS_EXTRA: u8 = 4;
    const HAS_NAME: u8 = 8;
    const HAS_COMMENT: u8 = 16;
    if Compression::Quasijarus.starts(&input.look(3)) {
        return input.take(2).map(drop);
    }
    let fixed = input.array::<10>().filter(|fixed| Compression::Gzip.starts(fixed))?;
    let has = |flag: u8| fixed[3] & flag != 0;
    if has(HAS_EXTRA) {
        let len = u16::from_le_bytes(input.array()?);
        input.take(len.into())?;
    }
    for _ in [HAS_NAME, HAS_COMMENT].into_iter().filter(|&text| has(text)) {
        input.skip_while(|byte| byte != 0);
        input.take(1)?;
    }
    input.take(if has(HAS_CRC) { 2 } else { 0 }).map(drop)
}

fn check_trailer(pass: &mut Pass, crc: u32, start: u64) -> Ending {
    if pass.compression == Compression::Quasijarus {
        return Ending::Unchecked;
    }
    let Some(trailer) = pass.input.array::<TRAILER_LEN>() else { return Ending::Starved };
    // Either half may be what was harmed; a right CRC speaks for the data whatever the length says.
    if trailer[..4] == crc.to_le_bytes() && (pass.len() > start || trailer[4..] == [0; 4]) {
        Ending::Verified
    } else {
        Ending::WrongChecksum
    }
}

/// Whether the input ends in about the length decoded: then it was not cut, but misread.
fn ran_through_trailer(pass: &Pass, start: u64) -> bool {
    let medium = pass.input.medium();
    let tail = bytes_at(&**medium, medium.len().saturating_sub(4), 4);
    let decoded = (pass.len() - start) as u32;
    let near = |stated: u32| stated != 0 && stated.abs_diff(decoded) < 1 << 16;
    pass.input.obstacle().is_none() && tail.try_into().map(u32::from_le_bytes).is_ok_and(near)
}
