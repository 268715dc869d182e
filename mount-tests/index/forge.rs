//! Takes an index apart and puts it together again with right checksums, by `docs/index.md` alone.
//! The fuzz target uses it too.

use serde_json::{Value, json};

const HEADER_LEN: usize = 20;

#[derive(Clone)]
pub struct Parts {
    header: Vec<u8>,
    pub manifest: Value,
    /// Each table's JSON pointer in the manifest, and its pages with their keys.
    pub tables: Vec<(String, Pages)>,
}

type Pages = Vec<(u64, Vec<u8>)>;

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn block(index: &[u8], offset: u64, length: u64) -> Vec<u8> {
    let frame = &index[offset as usize..][..length as usize];
    let len = zstd_safe::get_frame_content_size(frame).ok().flatten().unwrap();
    let mut contents = Vec::with_capacity(len as usize);
    zstd_safe::decompress(&mut contents, frame).unwrap();
    contents
}

fn pages(index: &[u8], node: &[u8], depth: u64) -> Vec<(u64, Vec<u8>)> {
    let under = |entry: &[u8]| {
        let contents = block(index, number(&entry[8..16]), number(&entry[16..20]));
        match depth {
            0 => vec![(number(&entry[..8]), contents)],
            _ => pages(index, &contents, depth - 1),
        }
    };
    node.chunks(24).flat_map(under).collect()
}

/// Appends a block, and gives the reference to it.
fn append(index: &mut Vec<u8>, contents: &[u8]) -> Vec<u8> {
    let mut frame = Vec::with_capacity(zstd_safe::compress_bound(contents.len()));
    zstd_safe::compress(&mut frame, contents, 1).unwrap();
    let (offset, length) = (index.len() as u64, frame.len() as u32);
    index.extend(&frame);
    [&offset.to_le_bytes()[..], &length.to_le_bytes(), &crc32fast::hash(&frame).to_le_bytes()]
        .concat()
}

fn numbers_in<'a>(value: &'a mut Value, found: &mut Vec<&'a mut Value>) {
    match value {
        Value::Array(values) => values.iter_mut().for_each(|value| numbers_in(value, found)),
        Value::Object(fields) => fields.values_mut().for_each(|value| numbers_in(value, found)),
        Value::Number(_) => found.push(value),
        _ => {}
    }
}

impl Parts {
    pub fn of(index: &[u8]) -> Self {
        let trailer = &index[index.len() - 20..];
        let json = block(index, number(&trailer[..8]), number(&trailer[8..12]));
        let manifest: Value = serde_json::from_slice(&json).unwrap();
        let mut tables = Vec::new();
        for layer in 0..manifest["layers"].as_array().unwrap().len() {
            for field in ["excerpt", "checksums/table", "compression/checkpoints"] {
                let pointer = format!("/layers/{layer}/{field}");
                let Some(table) = manifest.pointer(&pointer) else { continue };
                let [offset, length, depth] =
                    [&table["root"]["offset"], &table["root"]["length"], &table["depth"]]
                        .map(|value| value.as_u64().unwrap());
                tables.push((pointer, pages(index, &block(index, offset, length), depth)));
            }
        }
        Self { header: index[..HEADER_LEN].into(), manifest, tables }
    }

    /// Each edit is eight bytes, which say what to change and how.
    pub fn to_bytes(&self, edits: &[u8]) -> Vec<u8> {
        let Self { header: mut index, mut manifest, mut tables } = self.clone();
        let (edits, _) = edits.as_chunks::<8>();
        let changed = |old: u64, edit: &[u8; 8]| match edit[5] % 4 {
            0 => old ^ 1 << (edit[6] % 64),
            1 => u64::MAX >> (edit[6] % 64),
            2 => old.wrapping_add_signed(edit[6].cast_signed().into()),
            _ => number(&edit[6..]),
        };
        for edit in edits.iter().filter(|edit| edit[0] % 4 != 0) {
            let count = tables.len();
            let pages = &mut tables[usize::from(edit[1]) % count].1;
            let count = pages.len();
            let (key, page) = &mut pages[usize::from(edit[2]) % count];
            // The numbers of a page are at its start.
            let reach = page.len().min(if edit[0] % 4 == 1 { 40 } else { usize::MAX });
            if edit[0] % 16 == 3 {
                *key = changed(*key, edit);
            } else {
                let byte = &mut page[number(&edit[3..5]) as usize % reach];
                *byte = changed((*byte).into(), edit) as u8;
            }
        }
        for (pointer, pages) in &tables {
            let mut entry = |(key, page): &(u64, Vec<u8>)| {
                [key.to_le_bytes().to_vec(), append(&mut index, page)].concat()
            };
            let node: Vec<u8> = pages.iter().flat_map(&mut entry).collect();
            let root = append(&mut index, &node);
            let [offset, length, crc32] = [&root[..8], &root[8..12], &root[12..]].map(number);
            *manifest.pointer_mut(pointer).unwrap() =
                json!({"depth": 0, "root": {"offset": offset, "length": length, "crc32": crc32}});
        }
        let mut numbers = Vec::new();
        numbers_in(&mut manifest, &mut numbers);
        for edit in edits.iter().filter(|edit| edit[0] % 4 == 0) {
            let count = numbers.len();
            let value = &mut *numbers[usize::from(edit[1]) % count];
            *value = changed(value.as_u64().unwrap(), edit).into();
        }
        let trailer = append(&mut index, manifest.to_string().as_bytes());
        index.extend(trailer);
        index.extend(crc32fast::hash(&index).to_le_bytes());
        index
    }
}
