//! Inserts into tables that start empty and are not told their final size.

use super::Session;
use crate::maps::{Build, Entry, each_map};
use crate::measure::Entrant;
use crate::passes::{build_all, time_on_cpu};
use crate::report::Section;
use crate::workload::recording::Recording;
use crate::workload::uniform::{Keys, Spacing};
use std::cell::LazyCell;

/// Small tables are filled many at a time, to give the clock something to measure.
const FEWEST_INSERTS: usize = 1 << 14;

pub fn run(session: &mut Session, recordings: &[Recording]) {
    for recording in recordings {
        let (mut tables, _) = recording.with_packed_selectors();
        tables.retain(|entries| !entries.is_empty());
        session.compare(Section::Fill, &recording.name, || each_map!(filler(&tables)).flatten());
    }
    if session.headline {
        return;
    }
    for &size in session.sizes() {
        let tables = LazyCell::new(|| [Keys::new(size, Spacing::Random).present]);
        session.compare(Section::Fill, &format!("{size} keys"), || {
            each_map!(filler(&*tables)).flatten()
        });
    }
}

fn filler<M: Build>(tables: &[Vec<Entry>]) -> Option<Entrant<'_>> {
    let inserts: usize = tables.iter().map(Vec::len).sum();
    let copies = FEWEST_INSERTS.div_ceil(inserts);
    M::INCREMENTAL.then(|| {
        Entrant::of::<M>(move || {
            let fill = || (0..copies).map(|_| build_all(tables)).collect::<Vec<Vec<M>>>();
            let (filled, each) = time_on_cpu(copies * inserts, fill);
            let held = M::Held::default();
            for (map, entries) in filled[0].iter().zip(tables) {
                let complete =
                    entries.iter().all(|&(key, value)| map.get(key, &held) == value.get());
                assert!(complete, "{} lost an entry", M::NAME);
            }
            each
        })
    })
}
