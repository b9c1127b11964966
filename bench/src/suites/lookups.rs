//! One thread's lookups in tables that do not change.

use super::Session;
use crate::maps::{Build, Entry, Map, each_map, library, linear, objc, peers};
use crate::measure::Entrant;
use crate::passes::{Latency, Pass, Throughput, build_all};
use crate::report::Section;
use crate::workload::Order;
use crate::workload::recording::Recording;
use crate::workload::uniform::{Keys, SPACINGS, Spacing};
use anyhow::Result;
use cache_core::{Backend, Cache};
use std::cell::LazyCell;
use std::path::Path;

/// The alignments of selectors' names, and the gaps between them, as `malloc` might leave them.
/// Which keys collide is luck, and sways every contender, so one placement is not enough.
const PLACEMENTS: [(usize, usize); 3] = [(16, 8), (16, 24), (64, 0)];

/// One contender's filled tables, whatever their type.
trait Tables {
    fn entrant(&self, order: &Order, section: Section) -> Entrant<'_>;
}

impl<M: Map> Tables for Vec<M> {
    fn entrant(&self, order: &Order, section: Section) -> Entrant<'_> {
        let pass = Pass::new(self, order);
        match section {
            Section::TraceLatency | Section::UniformLatency => {
                Entrant::of::<M>(move || pass.time::<Latency>())
            }
            Section::PlainHit => Entrant::of::<M>(move || pass.time_plainly()),
            _ => Entrant::of::<M>(move || pass.time::<Throughput>()),
        }
    }
}

fn fill<M: Build>(tables: &[Vec<Entry>]) -> Box<dyn Tables> {
    Box::new(build_all::<M>(tables))
}

fn fill_every_map(tables: &[Vec<Entry>]) -> Vec<Box<dyn Tables>> {
    each_map!(fill(tables)).collect()
}

fn entrants<'a>(
    contenders: &'a [Box<dyn Tables>],
    order: &Order,
    section: Section,
) -> Vec<Entrant<'a>> {
    contenders.iter().map(|tables| tables.entrant(order, section)).collect()
}

pub fn on_traces(session: &mut Session, recordings: &[Recording]) {
    for recording in recordings {
        let (tables, order) = recording.with_packed_selectors();
        let contenders = LazyCell::new(|| fill_every_map(&tables));
        for section in [Section::TraceHit, Section::TraceLatency] {
            session.compare(section, &recording.name, || entrants(&contenders, &order, section));
        }
        for (number, (alignment, gap)) in (1..).zip(PLACEMENTS) {
            let (tables, order) = recording.with_names_at(alignment, gap);
            let contenders = LazyCell::new(|| fill_every_map(&tables));
            let case = format!("{}, placement {number}", recording.name);
            session.compare(Section::PlainHit, &case, || {
                entrants(&contenders, &order, Section::PlainHit)
            });
        }
    }
}

/// The floor takes part so that this can be set against the other back end's process.
pub fn under_signals(session: &mut Session, recordings: &[Recording]) {
    for recording in recordings.iter().filter(|_| cache_core::backend() == Ok(Backend::Signal)) {
        let (tables, order) = recording.with_packed_selectors();
        let contenders = LazyCell::new(|| [fill::<Cache>(&tables), fill::<linear::Tuned>(&tables)]);
        session.compare(Section::SignalHit, &recording.name, || {
            entrants(&*contenders, &order, Section::SignalHit)
        });
    }
}

pub fn through_c(
    session: &mut Session,
    recordings: &[Recording],
    path: Option<&Path>,
) -> Result<()> {
    for (family, recording) in recordings.iter().enumerate() {
        if !session.wants(Section::Library, &recording.name) {
            continue;
        }
        let runtime = match &*objc::RUNTIME {
            Ok(runtime) => runtime,
            Err(error) => {
                session
                    .results
                    .notes
                    .push(format!("Skipped GNU libobjc (Debian's gobjc): {error}"));
                break;
            }
        };
        library::load(path)?;
        let (tables, order) = recording.with_selectors(|number, _| runtime.selector(number));
        let contenders = [
            fill::<library::Receiver>(&tables),
            Box::new(runtime.instances(family, &recording.superclasses, &tables)),
        ];
        session.compare(Section::Library, &recording.name, || {
            entrants(&contenders, &order, Section::Library)
        });
    }
    Ok(())
}

pub fn on_uniform_keys(session: &mut Session) {
    for &size in session.sizes() {
        // Under FxHash, the peers would take minutes over more keys that differ only in high bits.
        let is_quick = |spacing: &Spacing| size <= 1024 || !matches!(spacing, Spacing::High);
        for spacing in SPACINGS.into_iter().filter(is_quick) {
            let keys = LazyCell::new(|| Keys::new(size, spacing));
            let is_headline = session.headline;
            let contenders = LazyCell::new(|| {
                let tables = std::slice::from_ref(&keys.present);
                let few = [fill::<Cache>, fill::<peers::FxTable>, fill::<peers::FoldTable>];
                if is_headline {
                    few.map(|fill| fill(tables)).into()
                } else {
                    fill_every_map(tables)
                }
            });
            for section in [Section::UniformHit, Section::UniformMiss, Section::UniformLatency] {
                session.compare(section, &format!("{size} keys, {spacing}"), || {
                    let order =
                        if section == Section::UniformMiss { keys.misses() } else { keys.hits() };
                    entrants(&contenders, &order, section)
                });
            }
        }
    }
}
