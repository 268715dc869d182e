//! Records going onto volumes, and each writer's way of starting the next one.

use super::Dialect::*;
use super::header::{
    self, DR_EXTATTRIBUTES, DR_INODEINFO, DR_NEWHEADER, DR_REDUMP, Format, Header, Position,
};
use super::{Dump, Ending, Kind, ROOT, Record, Written};

pub struct Tape<'a> {
    dump: &'a Dump,
    written: Written,
    position: Position,
    /// The number that the next record would have in the uncut dump.
    uncut: usize,
    /// The header last written, whose buffer every writer uses again.
    last: Header,
    /// Whether each slot of that header is stored, for those not yet written.
    owed: Vec<bool>,
    /// The inode with which each volume begins.
    first_inodes: Vec<u32>,
    /// Bytes still to be copied to the end of the volume before.
    replay: usize,
    /// Whether a volume has begun since this was last cleared.
    pub new_volume: bool,
}

impl<'a> Tape<'a> {
    pub fn new(dump: &'a Dump, date: i64) -> Self {
        let Dump { dialect, order, level, .. } = *dump;
        let written = Written {
            volumes: vec![Vec::new()],
            records: Vec::new(),
            record_size: dialect.record_size(),
            date,
            level,
            format: Format { dialect, order },
        };
        let first_record = dialect.is_solaris().into();
        let mut tape = Self {
            dump,
            written,
            position: Position { date, volume: 1, tapea: 0, first_record },
            uncut: 1,
            last: Header::default(),
            owed: Vec::new(),
            first_inodes: vec![0, ROOT],
            replay: 0,
            new_volume: false,
        };
        let count = !(dialect.is_solaris() || dialect.is_ancient() || dialect == Bsd42);
        tape.volume_header(Header { count: count.into(), ..Header::default() });
        tape
    }

    /// Writes a header. `slots` says which of those that it describes are stored.
    pub fn header(&mut self, mut header: Header, slots: &[bool]) {
        self.cut_if_due(header.number);
        header.addr.extend(self.last.addr.iter().skip(header.addr.len()));
        self.put_header(&header);
        self.owed = slots.iter().rev().copied().collect();
        self.last = header;
    }

    /// Writes the next stored slot.
    pub fn data(&mut self, record: &[u8]) {
        while self.owed.pop_if(|stored| !*stored).is_some() {}
        self.cut_if_due(self.last.number);
        self.owed.pop();
        self.put(record, None, self.inode_of(&self.last));
    }

    pub fn finish(mut self) -> Written {
        let Dump { dialect, order, .. } = *self.dump;
        self.owed.clear();
        self.cut_if_due(self.last.number);
        let mut end = Header { kind: Kind::End, flags: 0, acl: Vec::new(), ..self.last.clone() };
        if dialect.is_solaris() || matches!(dialect, SunOs4 | Linux56) {
            end.flags = DR_INODEINFO;
            end.addr = self.first_inodes.iter().flat_map(|&inode| order.long(inode)).collect();
            end.addr.resize(512, 0);
        }
        let block = dialect.blocking() * dialect.record_size();
        loop {
            self.put_header(&end);
            if self.volume().len().is_multiple_of(block) {
                return self.written;
            }
        }
    }

    fn volume(&mut self) -> &mut Vec<u8> {
        self.written.volumes.last_mut().unwrap()
    }

    fn inode_of(&self, header: &Header) -> Option<u32> {
        let of_map = header.inode.mode == 0;
        (matches!(header.kind, Kind::Inode | Kind::Addr) && !of_map).then_some(header.number)
    }

    fn put_header(&mut self, header: &Header) {
        let mut position = self.position;
        if self.replay > 0 && self.dump.dialect.is_modern_bsd() {
            position.volume -= 1;
        }
        if self.replay > 0 && self.dump.dialect.is_solaris() {
            // What the full medium got was stamped before the new volume's header took a number.
            let before =
                Position { volume: position.volume - 1, tapea: position.tapea - 1, ..position };
            let torn =
                &header::encode(self.dump, header, before)[..std::mem::take(&mut self.replay)];
            self.written.volumes[before.volume as usize - 1].extend_from_slice(torn);
        }
        let record = header::encode(self.dump, header, position);
        self.put(&record, Some(header.kind), self.inode_of(header));
    }

    fn put(&mut self, record: &[u8], header: Option<Kind>, inode: Option<u32>) {
        let (volume, offset) = (self.written.volumes.len() - 1, self.volume().len());
        self.written.records.push(Record { volume, offset, header, inode });
        self.volume().extend_from_slice(record);
        self.position.tapea += 1;
        if self.replay > 0 {
            let replayed = self.replay.min(record.len());
            self.written.volumes[volume - 1].extend_from_slice(&record[..replayed]);
            self.replay -= replayed;
        }
    }

    fn volume_header(&mut self, header: Header) {
        let redump = if self.dump.redump { DR_REDUMP } else { 0 };
        let flags = DR_NEWHEADER | redump | header.flags & DR_EXTATTRIBUTES;
        self.put_header(&Header { kind: Kind::Tape, flags, acl: Vec::new(), ..header });
        if self.dump.dialect == Linux56 {
            self.position.tapea -= 1;
        }
    }

    fn cut_if_due(&mut self, next_inode: u32) {
        // The old writers' repeated TS_BITS is not in the uncut dump, but may as well count.
        if self.dump.cuts.contains(&self.uncut) {
            self.next_volume(next_inode);
        }
        self.uncut += 1;
    }

    fn next_volume(&mut self, next_inode: u32) {
        let dialect = self.dump.dialect;
        self.replay = 0;
        if self.dump.ending == Ending::Diskette {
            let mark = Header { kind: Kind::Eom, ..self.last.clone() };
            (0..dialect.blocking()).for_each(|_| self.put_header(&mark));
        }
        self.written.volumes.push(Vec::new());
        self.first_inodes.push(next_inode);
        self.new_volume = true;
        self.position.volume += 1;
        self.position.first_record = match dialect {
            Solaris | Mtb(_) => self.position.tapea.div_ceil(dialect.blocking() as u64) + 1,
            Linux56 => self.written.records.len() as u64,
            _ => self.position.tapea,
        };
        self.volume_header(self.resumption());
        if let Ending::Replayed(bytes) = self.dump.ending {
            self.replay = bytes;
            self.position.tapea -= u64::from(dialect.is_modern_bsd());
        }
    }

    /// What a later volume's header says of the interrupted one.
    fn resumption(&self) -> Header {
        let dialect = self.dump.dialect;
        let mut header = self.last.clone();
        let stored = self.owed.iter().filter(|&&stored| stored).count();
        if dialect.is_solaris() && stored > 0 {
            header.count = self.owed.len();
            header.addr = self.owed.iter().rev().map(|&stored| stored.into()).collect();
        } else if !dialect.is_ancient() && dialect != Bsd42 {
            header.count = stored;
        }
        header
    }
}
