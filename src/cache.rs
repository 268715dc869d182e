//! Caches that threads share.

use std::hash::Hash;
use std::sync::OnceLock;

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
    count: usize,
    /// Made on first use.
    slots: OnceLock<Box<[Slot<V>]>>,
}

type Slot<V> = Mutex<Option<(u64, V)>>;

impl<V: Clone> Slots<V> {
    pub fn new(count: usize) -> Self {
        Self { count, slots: OnceLock::new() }
    }

    fn slot(&self, key: u64) -> &Slot<V> {
        let slots = self.slots.get_or_init(|| (0..self.count).map(|_| Mutex::new(None)).collect());
        &slots[(key % self.count as u64) as usize]
    }

    pub fn get(&self, key: u64) -> Option<V> {
        match &*self.slot(key).lock() {
            Some((held, value)) if *held == key => Some(value.clone()),
            _ => None,
        }
    }

    /// Returns `value`.
    pub fn put(&self, key: u64, value: V) -> V {
        *self.slot(key).lock() = Some((key, value.clone()));
        value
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
