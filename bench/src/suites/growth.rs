//! What keeping entries on growth gains over discarding them, as Apple's profiles do.

use super::Session;
use crate::maps::Role;
use crate::measure::{Entrant, Series};
use crate::passes::nanoseconds_each;
use crate::report::Section;
use crate::workload::recording::Recording;
use crate::workload::{Lookup, word};
use cache_core::Cache;
use cache_core::profile::{self, Profile, Visitor};
use std::time::Instant;

/// The sends of a trace through empty caches, with an insert after each miss.
#[derive(Clone, Copy)]
struct ColdStart<'a> {
    classes: usize,
    sends: &'a [Lookup],
}

struct Cost {
    misses: u32,
    nanoseconds: f64,
}

impl Visitor for ColdStart<'_> {
    type Output = Cost;

    fn visit<P: Profile>(self) -> Cost {
        let caches: Vec<Cache<_, _, P>> = (0..self.classes).map(|_| Cache::new()).collect();
        let (start, mut misses) = (Instant::now(), 0);
        for &Lookup { table, key, value } in self.sends {
            let answer = caches[table].get(key).unwrap_or_else(|| {
                misses += 1;
                caches[table].insert(key, word(value)).expect("there is memory for a table")
            });
            assert_eq!(answer.get(), value, "{} answered wrongly", P::NAME);
        }
        Cost { misses, nanoseconds: nanoseconds_each(start, self.sends.len()) }
    }
}

pub fn run(session: &mut Session, recordings: &[Recording]) {
    for recording in recordings {
        let (tables, order) = recording.with_packed_selectors();
        let start = ColdStart { classes: tables.len(), sends: &order.timed };
        let cost = |name| profile::visit(name, start).expect("the name is one of NAMES");
        let profiles = || {
            (0..)
                .zip(profile::NAMES)
                .map(|(index, &name)| (name, if index == 0 { Role::Subject } else { Role::Other }))
        };
        session.record(Section::GrowthMisses, &recording.name, || {
            profiles()
                .map(|(name, role)| Series::new(name, role, vec![cost(name).misses.into()]))
                .collect()
        });
        session.compare(Section::GrowthTime, &recording.name, || {
            profiles().map(|(name, role)| Entrant::new(name, role, move || cost(name).nanoseconds))
        });
    }
}
