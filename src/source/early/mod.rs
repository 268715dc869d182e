//! `--early`: using a compressed stream or a pipe as it arrives.
//!
//! The start of the stream is decoded and examined. If it is the first header of a volume, the
//! source becomes an [`Arriving`] medium at once. Anything else, such as a tape image or a dump that
//! has lost its start, needs random access, and is read in the ordinary way.

mod input;
mod resumable;

use std::io::{Cursor, Read};
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{iter, thread};

use super::cache::Slot;
use super::headers::{Format, HEADER_LEN, Signature};
use super::layer::{Layer, Role, Stage};
use super::settings::{Early, Settings};
use crate::medium::blocks::SequentialBlocks;
use crate::medium::unpack::{Compression, Sequential};
use crate::medium::{Arrivals, Arriving, InMemory, Medium, Scratch, Spool, bytes_at};
use crate::outage;
pub use input::Pipe;
use input::{Replayable, failing_at_outage, plain};

/// Each stream has a thread, a decoder and a window. Any more are read in the ordinary way.
pub const MAX_STREAMS: usize = 32;
const LONG_PASS: Duration = Duration::from_secs(3);

/// How a stream is decoded in order.
#[derive(Clone, Copy)]
enum Decoding {
    Plain,
    Compressed(Compression),
    /// Linux dump's own compression.
    Blocks {
        block_len: usize,
    },
}

impl Decoding {
    fn of(head: &[u8]) -> Self {
        if let Some(compression) = Compression::of(head) {
            return Self::Compressed(compression);
        }
        match Signature::of(head).and_then(|header| header.compressed_block_len) {
            Some(block_len) => Self::Blocks { block_len },
            None => Self::Plain,
        }
    }

    /// Gives nothing if the input does not begin as this decoding calls for.
    fn start(self, input: impl Read + Send + 'static, scratch: &Scratch) -> Arrivals {
        match self {
            Self::Plain => plain(input),
            Self::Compressed(compression) => Box::new(Sequential::start(compression, input)),
            Self::Blocks { block_len } => {
                match SequentialBlocks::start(input, block_len, Spool::new(scratch)) {
                    Some(blocks) => Box::new(blocks),
                    None => Box::new(iter::empty()),
                }
            }
        }
    }

    fn wrapping_name(self) -> Option<&'static str> {
        match self {
            Self::Plain => None,
            Self::Compressed(compression) => Some(compression.name()),
            Self::Blocks { .. } => Some("compressed blocks"),
        }
    }
}

/// Whether the layer is a compressed stream that `--early` may apply to.
pub fn is_candidate(layer: &Layer) -> bool {
    matches!(layer.origin.role, Role::Named | Role::Amanda)
        && !matches!(Decoding::of(&bytes_at(&*layer.medium, 0, HEADER_LEN)), Decoding::Plain)
}

/// The dump in a candidate layer, if it can be used as it arrives.
pub fn open_layer(layer: &Layer, early: &Early) -> Option<Layer> {
    if !layer.medium.known_flaws().is_empty() {
        log::debug!("{}: not used as it arrives, since it is known to be damaged", layer.name);
        return None;
    }
    let decoding = Decoding::of(&bytes_at(&*layer.medium, 0, HEADER_LEN));
    let scratch = early.scratch.clone();
    let start = move |input| decoding.start(input, &scratch);
    open(layer, decoding, resumable::decode(layer.medium.clone(), start).ok()?, early)
}

/// The dump in a pipe, if it can be used as it arrives. If not, the pipe is returned with all its
/// bytes still to be read.
pub fn open_pipe(pipe: Pipe, blank: &Layer, early: &Early) -> Result<Layer, Pipe> {
    let (pipe, mut head) = (Replayable::new(pipe), Vec::new());
    // An error here is met again, and reported, when the pipe is read in the ordinary way.
    let _ = pipe.clone().take(HEADER_LEN as u64).read_to_end(&mut head);
    let decoding = Decoding::of(&head);
    let arrivals = decoding.start(Cursor::new(head).chain(pipe.clone()), &early.scratch);
    match open(blank, decoding, failing_at_outage(arrivals), early) {
        Some(layer) => {
            pipe.stop_recording();
            Ok(layer)
        }
        None => Err(pipe.rewind()),
    }
}

fn open(
    outer: &Layer,
    decoding: Decoding,
    arrivals: Arrivals,
    Early { scratch, window_len }: &Early,
) -> Option<Layer> {
    let arriving = Arriving::new(arrivals, Spool::new(scratch), *window_len);
    let mut head = [0; HEADER_LEN];
    let is_read = outage::catch(|| arriving.read_at(0, &mut head)) == Ok(Ok(()));
    let is_decoded = matches!(decoding, Decoding::Blocks { .. })
        || matches!(Decoding::of(&head), Decoding::Plain);
    if !is_read || !is_decoded || Format::of(&head).is_none() {
        log::debug!("{}: not used as it arrives, since no volume starts it", outer.name);
        return None;
    }
    log::debug!("{}: used as it arrives", outer.name);
    let mut layer = Layer {
        // Peeling asks every layer for its length, and the stream has none yet.
        medium: Arc::new(InMemory(head.into())),
        slot: Slot::default(),
        stage: Stage::Arriving(Arc::new(arriving)),
        ..outer.clone()
    };
    layer.origin.file = None;
    layer.wrappings.extend(decoding.wrapping_name().map(String::from));
    Some(layer)
}

/// Whether the sources must be opened again in the ordinary way. If a dump was split and each piece
/// then compressed, the first looks like a whole stream, and only the others show that it is not.
pub fn took_a_piece_for_a_whole(layers: &[Layer], paths: &[PathBuf]) -> bool {
    let is_piece = |layer: &Layer| {
        layer.origin.role == Role::Named
            && Format::of(&bytes_at(&*layer.medium, 0, HEADER_LEN)).is_none()
    };
    let is_pipe = |path: &PathBuf| path.as_os_str() == "-" || path.exists() && !path.is_file();
    layers.iter().any(|layer| matches!(layer.stage, Stage::Arriving(_)))
        && layers.iter().any(is_piece)
        && !paths.iter().any(is_pipe)
}

/// A pass over a whole stream that `--early` would have avoided. If it is not dropped soon, it
/// calls [`Settings::on_long_pass`].
pub struct FirstPass {
    _ended: Option<mpsc::Sender<()>>,
}

impl FirstPass {
    pub fn start(name: &str, settings: &Settings) -> Self {
        let Some(on_long_pass) = settings.on_long_pass else { return Self { _ended: None } };
        let ((ended, end), name) = (mpsc::channel(), name.to_owned());
        // Without a thread there is merely no advice.
        let _ = thread::Builder::new().spawn(move || {
            if end.recv_timeout(LONG_PASS) == Err(mpsc::RecvTimeoutError::Timeout) {
                on_long_pass(&name);
            }
        });
        Self { _ended: Some(ended) }
    }
}
