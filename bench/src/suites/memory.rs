//! The size of an empty cache, and of the tables that a trace leaves.

use super::Session;
use crate::maps::{Role, Word};
use crate::measure::Series;
use crate::passes::build_all;
use crate::report::Section;
use crate::workload::recording::Recording;
use cache_core::{Cache, statistics};
use std::hint::black_box;

fn exact<const N: usize>(figures: [(&str, f64); N]) -> Vec<Series> {
    figures.map(|(name, figure)| Series::new(name, Role::Subject, vec![figure])).into()
}

fn live_bytes() -> usize {
    statistics().live.iter().map(|tables| tables.bytes).sum()
}

pub fn run(session: &mut Session, recordings: &[Recording]) {
    session.record(Section::EmptyCache, "after a miss and a clear", || {
        let before = statistics().allocations;
        let cache: Cache = black_box(Cache::new());
        black_box(cache.get(Word::MAX));
        cache.clear();
        let allocations = statistics().allocations - before;
        exact([("bytes", size_of_val(&cache) as f64), ("allocations", allocations as f64)])
    });
    for recording in recordings {
        session.record(Section::Memory, &recording.name, || {
            let before = live_bytes();
            let caches = build_all::<Cache>(&recording.with_packed_selectors().0);
            let (tables, headers) = ((live_bytes() - before) as f64, size_of_val(&*caches) as f64);
            let entries = caches.iter().map(Cache::len).sum::<usize>() as f64;
            exact([
                ("entries", entries),
                ("table bytes", tables),
                ("bytes an entry", tables / entries),
                ("with headers", (tables + headers) / entries),
            ])
        });
    }
}
