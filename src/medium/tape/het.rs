//! HET and Bus-Tech images: AWS with each block compressed. They are unpacked into a SIMH image.

use super::frame::{Frame, Framing, Packing};
use super::image::Image;
use crate::damage::TapeFault;
use crate::error::Result;
use crate::medium::blocks::Decoded;
use crate::medium::{Buffered, Flaw, Flaws, Medium, SharedMedium, Spool, UNKNOWN_GAP};
use crate::progress::Progress;

const MAX_BLOCK_LEN: usize = 2 << 20;

pub fn het_to_simh(medium: &dyn Medium, spool: Spool, progress: &Progress) -> Result<SharedMedium> {
    let medium = &Buffered::new(medium);
    let image = Image { medium, framing: Framing::Aws };
    let mut simh = Simh { spool, flaws: Flaws::default() };
    let (mut packed, mut unpacked, mut flaw) = (Vec::new(), vec![0; MAX_BLOCK_LEN], None);
    let mut next = Some(0);
    while let Some(at) = next.filter(|&at| at < medium.len()) {
        progress.reach(at);
        let frame = image.frame(at);
        next = frame.map(|(_, next)| next).or_else(|| image.find_block(at + 1..u64::MAX, None));
        let block = match frame {
            Some((Frame::Block(block), _)) if packed.len() < MAX_BLOCK_LEN => block,
            Some((Frame::Mark, _)) => {
                simh.spool.write(&[0; 4])?;
                continue;
            }
            // A label, or padding.
            None if at == 0 || next.is_none() && packed.is_empty() => continue,
            _ => {
                packed.clear();
                simh.write_gap(at)?;
                continue;
            }
        };
        let start = packed.len();
        packed.resize(start + block.len as usize, 0);
        flaw = flaw
            .or(medium.read_at(at + Framing::Aws.lead_len() as u64, &mut packed[start..]).err());
        if !block.ends_block {
            continue;
        }
        let method = block.packing.map(Packing::method);
        match (method.map(|method| method.decode(&packed, &mut unpacked)), flaw.take()) {
            (None, flaw) => simh.write(&packed, flaw)?,
            (Some(Decoded::Whole(len)), _) => simh.write(&unpacked[..len], None)?,
            _ => simh.write_gap(at)?,
        }
        packed.clear();
    }
    Ok(simh.flaws.over(simh.spool.finish()?))
}

struct Simh {
    spool: Spool,
    flaws: Flaws,
}

impl Simh {
    fn write(&mut self, data: &[u8], flaw: Option<Flaw>) -> Result<()> {
        let frame = (data.len() as u32).to_le_bytes();
        let start = self.spool.len() + frame.len() as u64;
        if let Some(flaw) = flaw {
            self.flaws.push(flaw.at(start..start + data.len() as u64));
        }
        [&frame, data, &[0][..data.len() % 2], &frame]
            .into_iter()
            .try_for_each(|part| self.spool.write(part))
    }

    fn write_gap(&mut self, at: u64) -> Result<()> {
        let flaw = Flaw::lost(0..UNKNOWN_GAP, TapeFault::BlockUndecodable { at });
        self.write(&[0; UNKNOWN_GAP as usize], Some(flaw))
    }
}
