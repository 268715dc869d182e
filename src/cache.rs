//! Caches that threads share.

use std::hash::Hash;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use lru::LruCache;
use parking_lot::Mutex;

/// A least-recently-used cache, bounded by the weight of its values.
pub struct Cache<K, V> {
    capacity: usize,
    held: Mutex<Held<K, V>>,
}

struct Held<K, V> {
    /// Each with its weight.
    values: LruCache<K, (V, usize)>,
    total: usize,
}

impl<K: Hash + Eq, V: Clone> Cache<K, V> {
    /// `capacity` bounds the total weight. The newest value is kept even if it alone is heavier.
    pub fn new(capacity: usize) -> Self {
        Self { capacity, held: Mutex::new(Held { values: LruCache::unbounded(), total: 0 }) }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.held.lock().values.get(key).map(|(value, _)| value.clone())
    }

    /// Returns `value`.
    pub fn put(&self, key: K, value: V, weight: usize) -> V {
        let Held { values, total } = &mut *self.held.lock();
        *total += weight;
        *total -= values.put(key, (value.clone(), weight)).map_or(0, |(_, replaced)| replaced);
        while *total > self.capacity && values.len() > 1 {
            *total -= values.pop_lru().map_or(0, |(_, (_, weight))| weight);
        }
        value
    }
}

/// A direct-mapped cache: each key has one slot, and evicts whatever was there. For keys that are
/// used in runs, as inode numbers are, it hits as often as a [`Cache`] and is much faster.
pub struct Slots<V> {
    table: Arc<SlotTable<V>>,
    count: usize,
    /// Tells our keys from those of others who use the table.
    owner: u64,
}

/// The memory behind [`Slots`]. When all dumps share one, it does not grow with their number.
pub struct SlotTable<V> {
    /// Made on first use.
    slots: OnceLock<Box<[Slot<V>]>>,
    owners: AtomicU64,
}

/// A value with its owner and key.
type Slot<V> = Mutex<Option<((u64, u64), V)>>;

impl<V> Default for SlotTable<V> {
    fn default() -> Self {
        Self { slots: OnceLock::new(), owners: AtomicU64::new(0) }
    }
}

impl<V: Clone> Slots<V> {
    pub fn new(count: usize) -> Self {
        Self::sharing(Arc::default(), count)
    }

    /// Keys of its own in `table`, whose first user decides that it has `count` slots.
    pub fn sharing(table: Arc<SlotTable<V>>, count: usize) -> Self {
        Self { owner: table.owners.fetch_add(1, Ordering::Relaxed), table, count }
    }

    fn slot(&self, key: u64) -> &Slot<V> {
        // Dumps have the same inode numbers, so each starts at a place of its own.
        const SPREAD: u64 = 0x9E37_79B9;
        let slots =
            self.table.slots.get_or_init(|| (0..self.count).map(|_| Mutex::new(None)).collect());
        &slots[(key.wrapping_add(self.owner.wrapping_mul(SPREAD)) % slots.len() as u64) as usize]
    }

    pub fn get(&self, key: u64) -> Option<V> {
        match &*self.slot(key).lock() {
            Some((held, value)) if *held == (self.owner, key) => Some(value.clone()),
            _ => None,
        }
    }

    /// Returns `value`.
    pub fn put(&self, key: u64, value: V) -> V {
        *self.slot(key).lock() = Some(((self.owner, key), value.clone()));
        value
    }
}

/// Buffers for reuse. The one returned last is lent first, since the processor's cache still has
/// it. If they were freed instead, malloc would hold a reserve for each thread that uses them.
#[derive(Default)]
pub struct SpareBuffers(Mutex<Vec<Vec<u8>>>);

/// Goes back to its [`SpareBuffers`] when dropped.
pub struct LentBuffer {
    /// Whatever its last user left in it.
    pub bytes: Vec<u8>,
    owner: Arc<SpareBuffers>,
}

impl SpareBuffers {
    const MAX_COUNT: usize = 32;

    pub fn lend(self: &Arc<Self>) -> LentBuffer {
        LentBuffer { bytes: self.0.lock().pop().unwrap_or_default(), owner: self.clone() }
    }
}

impl Drop for LentBuffer {
    fn drop(&mut self) {
        let mut spares = self.owner.0.lock();
        if spares.len() < SpareBuffers::MAX_COUNT {
            spares.push(std::mem::take(&mut self.bytes));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_answers_only_for_the_number_that_has_it() {
        let slots = Slots::new(10);
        for key in [3, 4, 13] {
            slots.put(key, key * 2);
        }
        assert_eq!([3, 4, 13, 14].map(|key| slots.get(key)), [None, Some(8), Some(26), None]);
    }

    #[test]
    fn those_who_share_a_table_never_get_each_others_values() {
        let table = Arc::<SlotTable<char>>::default();
        let [one, other] = [(); 2].map(|()| Slots::sharing(table.clone(), 1));
        one.put(7, 'a');
        assert_eq!((one.get(7), other.get(7)), (Some('a'), None));
    }

    #[test]
    fn weight_pushes_out_the_least_recently_used() {
        let cache = Cache::new(10);
        cache.put('a', 1, 4);
        cache.put('b', 2, 4);
        cache.get(&'a');
        cache.put('c', 3, 4);
        assert_eq!(['a', 'b', 'c'].map(|key| cache.get(&key)), [Some(1), None, Some(3)]);
        cache.put('d', 4, 99);
        assert_eq!(['a', 'c', 'd'].map(|key| cache.get(&key)), [None, None, Some(4)]);
    }
}
