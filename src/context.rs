//! What the archives that a caller opens have in common: one memory budget, one limit on open
//! files, and whatever else would otherwise be a global.
//!
//! The caller makes a [`Context`] and passes it to each open. Five thousand archives then take no
//! more cache and no more descriptors than one busy archive may.
//!
//! Memory is either *cached*, and evicted when room is needed, or *reserved*, by something that
//! goes to disk when it is refused. Each [`Pool`] of cached values has a largest share, so that a
//! sweep through file data can't push out the headers. The shares add up to more than the budget:
//! when that is used up, the pool that is fullest for its share gives way.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use lru::LruCache;
use nix::sys::resource::{Resource, getrlimit};
use parking_lot::Mutex;

const DEFAULT_BUDGET: usize = 160 << 20;
/// The share of the budget that may be reserved, in percent.
const MAX_RESERVED_PERCENT: usize = 60;
/// Descriptors that archives keep open, unless that is over half of what the process may have.
const MAX_DESCRIPTORS: usize = 512;
/// About what a pool's table spends on an entry.
const ENTRY_COST: usize = 128;

/// A kind of cached value.
#[derive(Clone, Copy, Debug)]
pub enum Pool {
    /// Decompressed bytes.
    Unpacked,
    /// Compressed or spooled bytes, which are cheap to read again.
    Packed,
    /// Decoders that stopped part of the way through a stream.
    Decoders,
    /// Blocks from slow storage.
    Fetched,
    /// Dump headers from slow storage.
    Headers,
    /// Parsed inodes, block maps and directories.
    Metadata,
}

impl Pool {
    const ALL: [Self; 6] = [
        Self::Unpacked,
        Self::Packed,
        Self::Decoders,
        Self::Fetched,
        Self::Headers,
        Self::Metadata,
    ];

    fn max_percent(self) -> usize {
        match self {
            // Enough for two blocks of `xz -T`, at its usual preset.
            Self::Unpacked => 35,
            Self::Packed => 10,
            Self::Decoders => 30,
            Self::Fetched => 45,
            Self::Headers => 25,
            Self::Metadata => 30,
        }
    }
}

type Value = Arc<dyn Any + Send + Sync>;

/// A handle: its clones share everything.
#[derive(Clone)]
pub struct Context {
    budget: Arc<Budget>,
    shared: Arc<Mutex<HashMap<TypeId, Value>>>,
}

struct Budget {
    len: usize,
    reserved: AtomicUsize,
    pools: [PoolState; Pool::ALL.len()],
    owners: AtomicU64,
    descriptors: AtomicUsize,
    max_descriptors: usize,
}

struct PoolState {
    /// By owner and key, each with its cost.
    values: Mutex<LruCache<(u64, u64), (Value, usize)>>,
    used: AtomicUsize,
    share: usize,
}

impl Default for Context {
    fn default() -> Self {
        Self::with_budget(DEFAULT_BUDGET)
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("budget", &self.budget.len).finish_non_exhaustive()
    }
}

impl Context {
    /// A context that caches and reserves up to `len` bytes.
    pub fn with_budget(len: usize) -> Self {
        let pools = Pool::ALL.map(|pool| PoolState {
            values: Mutex::new(LruCache::unbounded()),
            used: 0.into(),
            share: (len / 100 * pool.max_percent()).max(1),
        });
        let allowed = getrlimit(Resource::RLIMIT_NOFILE).map_or(0, |(soft, _)| soft / 2);
        let budget = Budget {
            len,
            reserved: 0.into(),
            pools,
            owners: 0.into(),
            descriptors: 0.into(),
            max_descriptors: MAX_DESCRIPTORS.min(allowed.try_into().unwrap_or(usize::MAX)),
        };
        Self { budget: budget.into(), shared: Arc::default() }
    }

    /// A cache with keys of its own, whose values count against `pool`.
    pub fn cache<V>(&self, pool: Pool) -> Pooled<V> {
        let owner = self.budget.owners.fetch_add(1, Relaxed);
        Pooled { budget: self.budget.clone(), pool, owner, value: PhantomData }
    }

    /// Takes `len` bytes from the budget until they are released, if it can spare them.
    pub fn reserve(&self, len: usize) -> bool {
        let limit = self.budget.len / 100 * MAX_RESERVED_PERCENT;
        let is_granted = add_within(&self.budget.reserved, len, limit);
        self.budget.evict_to_fit();
        is_granted
    }

    pub fn release(&self, len: usize) {
        self.budget.reserved.fetch_sub(len, Relaxed);
    }

    /// Leave to keep `count` descriptors open, if the limit allows.
    pub fn descriptors(&self, count: usize) -> Option<Descriptors> {
        let is_granted = add_within(&self.budget.descriptors, count, self.budget.max_descriptors);
        is_granted.then(|| Descriptors { budget: self.budget.clone(), count })
    }

    /// The context's one `T`, such as its logins. A `T` that held the context would never be freed.
    pub fn shared<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let mut shared = self.shared.lock();
        let value = shared.entry(TypeId::of::<T>()).or_insert_with(|| Arc::new(T::default()));
        value.clone().downcast().expect("it is filed under its type")
    }
}

fn add_within(total: &AtomicUsize, count: usize, limit: usize) -> bool {
    let add = |total: usize| total.checked_add(count).filter(|&sum| sum <= limit);
    total.fetch_update(Relaxed, Relaxed, add).is_ok()
}

/// Counts against the limit on open files until it is dropped.
pub struct Descriptors {
    budget: Arc<Budget>,
    count: usize,
}

impl Drop for Descriptors {
    fn drop(&mut self) {
        self.budget.descriptors.fetch_sub(self.count, Relaxed);
    }
}

impl Budget {
    fn used(&self) -> usize {
        let cached: usize = self.pools.iter().map(|pool| pool.used.load(Relaxed)).sum();
        cached + self.reserved.load(Relaxed)
    }

    fn evict_to_fit(&self) {
        while self.used() > self.len {
            let mut pools = self.pools.each_ref();
            // The counts change under other threads, so each is read once.
            pools.sort_by_cached_key(|pool| pool.used.load(Relaxed) / pool.share.div_ceil(1000));
            if !pools.iter().rev().any(|pool| pool.evict_oldest()) {
                return;
            }
        }
    }
}

impl PoolState {
    /// The newest value stays, however large it is: someone is about to use it.
    fn evict_oldest(&self) -> bool {
        let mut values = self.values.lock();
        let evicted = if values.len() > 1 { values.pop_lru() } else { None };
        drop(values);
        self.forget(evicted.map(|(_, entry)| entry))
    }

    /// Call it without the lock, since dropping a value may use the pool.
    fn forget(&self, entry: Option<(Value, usize)>) -> bool {
        entry.map(|(_, cost)| self.used.fetch_sub(cost, Relaxed)).is_some()
    }
}

/// One user's part of a [`Pool`]. Its values may be evicted at any time, and outlast it until then.
pub struct Pooled<V> {
    budget: Arc<Budget>,
    pool: Pool,
    owner: u64,
    value: PhantomData<fn() -> V>,
}

impl<V: Send + Sync + 'static> Pooled<V> {
    fn state(&self) -> &PoolState {
        &self.budget.pools[self.pool as usize]
    }

    pub fn get(&self, key: u64) -> Option<Arc<V>> {
        let value = self.state().values.lock().get(&(self.owner, key))?.0.clone();
        value.downcast().ok()
    }

    /// `len` is the memory that the value takes.
    pub fn put(&self, key: u64, value: Arc<V>, len: usize) {
        let (state, cost) = (self.state(), len + ENTRY_COST);
        state.used.fetch_add(cost, Relaxed);
        let replaced = state.values.lock().put((self.owner, key), (value, cost));
        state.forget(replaced);
        while state.used.load(Relaxed) > state.share {
            if !state.evict_oldest() {
                break;
            }
        }
        self.budget.evict_to_fit();
    }

    pub fn remove(&self, key: u64) {
        let removed = self.state().values.lock().pop(&(self.owner, key));
        self.state().forget(removed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUDGET: usize = 1 << 20;

    #[test]
    fn any_number_of_caches_stay_within_the_budget() {
        let context = Context::with_budget(BUDGET);
        assert!(context.reserve(BUDGET / 2));
        assert!(!context.reserve(BUDGET / 2));
        for pool in Pool::ALL.into_iter().cycle().take(5000) {
            let cache = context.cache(pool);
            cache.put(0, Arc::new(7), 10_000);
            assert_eq!(cache.get(0).as_deref(), Some(&7));
            assert!(context.budget.used() <= BUDGET);
        }
        assert!(context.budget.used() > BUDGET / 10 * 9);
    }

    #[test]
    fn a_sweep_through_one_pool_leaves_the_others_alone() {
        let context = Context::with_budget(BUDGET);
        let (headers, data) = (context.cache(Pool::Headers), context.cache(Pool::Fetched));
        headers.put(0, Arc::new('a'), 1000);
        headers.put(1, Arc::new('b'), 1000);
        (0..1000).for_each(|key| data.put(key, Arc::new(key), 10_000));
        assert_eq!(headers.get(0).as_deref(), Some(&'a'));
        assert_eq!((data.get(0), data.get(999).as_deref()), (None, Some(&999)));
        assert_eq!(context.cache::<char>(Pool::Headers).get(0), None);
    }

    #[test]
    fn descriptors_come_back_when_they_are_dropped() {
        let context = Context::default();
        let all = context.descriptors(context.budget.max_descriptors);
        assert!(all.is_some() && context.descriptors(1).is_none());
        drop(all);
        assert!(context.descriptors(1).is_some());
    }
}
