//! A cache that threads share, which forgets what was least recently used.

use std::hash::Hash;

use lru::LruCache;
use parking_lot::Mutex;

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

    /// Gives `value` back.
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

#[cfg(test)]
mod tests {
    use super::*;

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
