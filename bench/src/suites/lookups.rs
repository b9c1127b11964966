//! One thread's lookups in tables that do not change.

use super::Session;
use crate::maps::{Build, Entry, Map, each_map, library, objc};
use crate::measure::Entrant;
use crate::passes::{Latency, Pass, Throughput, build_all};
use crate::report::Section;
use crate::workload::Order;
use crate::workload::recording::Recording;
use crate::workload::uniform::{Keys, SPACINGS};
use anyhow::Result;
use std::cell::LazyCell;
use std::path::Path;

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
        for spacing in SPACINGS {
            let keys = LazyCell::new(|| Keys::new(size, spacing));
            let contenders = LazyCell::new(|| fill_every_map(std::slice::from_ref(&keys.present)));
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
