//! Small numbers for the few texts that many files share, so that a node's number holds its verdict.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

/// Tags count from 1, and are never used twice.
#[derive(Default)]
pub struct Tags(Mutex<TagTable>);

#[derive(Default)]
struct TagTable {
    texts: Vec<Arc<str>>,
    tags: HashMap<Arc<str>, u64>,
}

impl Tags {
    pub fn tag(&self, text: &str) -> u64 {
        let TagTable { texts, tags } = &mut *self.0.lock();
        tags.get(text).copied().unwrap_or_else(|| {
            let text = Arc::<str>::from(text);
            texts.push(text.clone());
            *tags.entry(text).or_insert(texts.len() as u64)
        })
    }

    pub fn text(&self, tag: u64) -> Option<Arc<str>> {
        self.0.lock().texts.get(tag.checked_sub(1)? as usize).cloned()
    }
}
