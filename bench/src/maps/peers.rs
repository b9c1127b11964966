//! Other people's maps. All hash with FxHash, one multiplication, unless said otherwise.

use super::linear::Tuned;
use super::{Build, Concurrent, Entry, Map, Role, Word};
use arc_swap::ArcSwap;
use rustc_hash::FxBuildHasher;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::sync::{Arc, LazyLock, RwLock};

pub type FxTable = hashbrown::HashMap<Word, Word, FxBuildHasher>;
pub type FoldTable = hashbrown::HashMap<Word, Word>;
/// With foldhash: under FxHash, evenly spaced keys cluster in papaya and slow it up to tenfold.
pub type Papaya = papaya::HashMap<Word, Word, hashbrown::DefaultHashBuilder>;
pub struct PapayaHeld(Papaya);
pub type Scc = scc::HashIndex<Word, Word, FxBuildHasher>;
pub struct SccHeld(Scc);
pub type Dash = dashmap::DashMap<Word, Word, FxBuildHasher>;
pub type Swap = ArcSwap<FxTable>;
pub type Locked = RwLock<FxTable>;
/// The floor's table, kept alive by a pinned epoch instead of by our collector.
pub struct Epoch(crossbeam_epoch::Atomic<Tuned>);

/// One collector for all papaya maps, so that one guard covers every class's table.
static COLLECTOR: LazyLock<Arc<seize::Collector>> = LazyLock::new(Arc::default);

pub struct PapayaGuard(seize::LocalGuard<'static>);

impl Default for PapayaGuard {
    fn default() -> Self {
        Self(COLLECTOR.enter())
    }
}

macro_rules! lookup {
    ($type:ty, $name:literal, $role:ident, |$map:ident, $key:ident, $held:tt: $Held:ty| $found:expr) => {
        impl Map for $type {
            const NAME: &'static str = $name;
            const ROLE: Role = Role::$role;
            type Held = $Held;

            #[inline(always)]
            fn get(&self, key: Word, $held: &$Held) -> usize {
                let ($map, $key) = (self, &key);
                $found.map_or(0, |value| Word::get(*value))
            }
        }
    };
}

lookup!(FxTable, "hashbrown fx", Hashbrown, |map, key, _: ()| map.get(key));
lookup!(FoldTable, "hashbrown foldhash", Hashbrown, |map, key, _: ()| map.get(key));
lookup!(Papaya, "papaya", GuardPerLookup, |map, key, _: ()| map.pin().get(key));
lookup!(PapayaHeld, "papaya held", GuardHeld, |map, key, held: PapayaGuard| map
    .0
    .get(key, &held.0));
lookup!(Scc, "scc", GuardPerLookup, |map, key, _: ()| map.peek(key, &scc::Guard::new()));
lookup!(SccHeld, "scc held", GuardHeld, |map, key, held: scc::Guard| map.0.peek(key, held));
lookup!(Dash, "dashmap", GuardPerLookup, |map, key, _: ()| map.get(key));
lookup!(Swap, "arc-swap", GuardPerLookup, |map, key, _: ()| FxTable::get(&map.load(), key));
lookup!(Locked, "RwLock", GuardPerLookup, |map, key, _: ()| FxTable::get(
    &map.read().expect("no writer panics"),
    key
));

impl<S: std::hash::BuildHasher + Default> Build for hashbrown::HashMap<Word, Word, S>
where
    Self: Map,
{
    fn build(entries: &[Entry]) -> Self {
        let mut table = Self::default();
        for &(key, value) in entries {
            table.insert(key, value);
        }
        table
    }
}

macro_rules! filled_by_inserts {
    ($type:ty, $empty:expr, |$map:ident, $key:ident, $value:ident| $insert:expr) => {
        impl Build for $type {
            fn build(entries: &[Entry]) -> Self {
                $empty.filled(entries)
            }
        }

        impl Concurrent for $type {
            fn insert(&self, ($key, $value): Entry) {
                let $map = self;
                let _ = $insert;
            }
        }
    };
}

fn empty_papaya() -> Papaya {
    papaya::HashMap::builder()
        .hasher(hashbrown::DefaultHashBuilder::default())
        .shared_collector(COLLECTOR.clone())
        .build()
}

filled_by_inserts!(Papaya, empty_papaya(), |map, key, value| map.pin().insert(key, value));
filled_by_inserts!(Scc, Scc::default(), |map, key, value| map.insert_sync(key, value));
filled_by_inserts!(Dash, Dash::default(), |map, key, value| map.insert(key, value));
filled_by_inserts!(Locked, Locked::default(), |map, key, value| map
    .write()
    .expect("no writer panics")
    .insert(key, value));

impl Build for PapayaHeld {
    fn build(entries: &[Entry]) -> Self {
        let (map, held) = (empty_papaya(), PapayaGuard::default());
        for &(key, value) in entries {
            map.insert(key, value, &held.0);
        }
        Self(map)
    }
}

impl Concurrent for PapayaHeld {
    fn insert(&self, entry: Entry) {
        Concurrent::insert(&self.0, entry);
    }
}

impl Build for SccHeld {
    fn build(entries: &[Entry]) -> Self {
        Self(Scc::build(entries))
    }
}

impl Concurrent for SccHeld {
    fn insert(&self, entry: Entry) {
        self.0.insert(entry);
    }
}

impl Build for Swap {
    const INCREMENTAL: bool = false;

    fn build(entries: &[Entry]) -> Self {
        Self::from_pointee(FxTable::build(entries))
    }
}

impl Concurrent for Swap {
    fn insert(&self, (key, value): Entry) {
        self.rcu(|old| {
            let mut new = FxTable::clone(old);
            new.insert(key, value);
            new
        });
    }
}

impl Epoch {
    #[inline(always)]
    fn table<'a>(&self, guard: &'a crossbeam_epoch::Guard) -> &'a Tuned {
        // Acquire: pairs with the swap in `insert`, so the table's contents are visible.
        // SAFETY: the pointer is never null, and a replaced table outlives every pinned reader.
        unsafe { self.0.load(Acquire, guard).deref() }
    }
}

impl Map for Epoch {
    const NAME: &'static str = "crossbeam epoch";
    const ROLE: Role = Role::GuardPerLookup;
    type Held = ();

    #[inline(always)]
    fn get(&self, key: Word, _: &()) -> usize {
        self.table(&crossbeam_epoch::pin()).get(key, &())
    }
}

impl Build for Epoch {
    const INCREMENTAL: bool = false;

    fn build(entries: &[Entry]) -> Self {
        Self(Tuned::build(entries).into())
    }
}

/// Racing writers could lose an entry; the benchmarks have one.
impl Concurrent for Epoch {
    fn insert(&self, entry: Entry) {
        let guard = crossbeam_epoch::pin();
        let copy = crossbeam_epoch::Owned::new(self.table(&guard).with(entry));
        // AcqRel: publishes the new table to the load in `table`, and takes over the old one.
        let old = self.0.swap(copy, AcqRel, &guard);
        // SAFETY: the swap unlinked it, so only readers that are pinned already can hold it.
        unsafe { guard.defer_destroy(old) };
    }
}

impl Drop for Epoch {
    fn drop(&mut self) {
        // SAFETY: the pointer is never null, and `&mut self` rules out readers.
        drop(unsafe { std::mem::take(&mut self.0).into_owned() });
    }
}
