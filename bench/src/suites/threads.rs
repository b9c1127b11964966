//! Lookups while a second thread reads, writes or collects.

use super::Session;
use super::collection::Litter;
use crate::maps::{Build, Concurrent, Entry, Role, each_concurrent_map, each_map};
use crate::measure::Entrant;
use crate::passes::{MayMiss, Mode, Pass, Throughput, build_all};
use crate::report::Section;
use crate::workload::Order;
use crate::workload::recording::Recording;
use crate::workload::uniform::{Keys, Spacing};
use cache_core::Cache;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

const TURN: Duration = Duration::from_millis(20);
const INSERT_INTERVAL: Duration = Duration::from_micros(20);
const COLLECTIONS_A_TURN: u32 = 50;
const COLLECTION_INTERVAL: Duration = Duration::from_millis(1);

pub fn run(session: &mut Session, recordings: &[Recording]) {
    for recording in recordings {
        let (tables, order) = recording.with_packed_selectors();
        session
            .compare(Section::TwoReaders, &recording.name, || each_map!(speed_up(&tables, &order)));

        let caches = build_all::<Cache>(&tables);
        let pass = Pass::new(&caches, &order);
        let alone = || read_for::<_, Throughput>(&pass, COLLECTION_INTERVAL * COLLECTIONS_A_TURN);
        session.compare(Section::BesideCollector, &recording.name, || {
            [
                Entrant::new("alone", Role::Other, alone),
                Entrant::new("beside collections", Role::Subject, || beside_collections(&pass)),
            ]
        });
    }
    let keys = Keys::new(1024, Spacing::Random);
    let order = keys.hits();
    session.compare(Section::BesideWriter, "1024 keys, random", || {
        each_concurrent_map!(beside_writer(&keys, &order))
    });
}

fn read_for<M: Build, D: Mode>(pass: &Pass<M>, duration: Duration) -> f64 {
    let start = Instant::now();
    pass.time_while::<D>(|| start.elapsed() < duration)
}

/// Starts both at once, on this thread and a new one.
fn together<A, B: Send>(here: impl FnOnce() -> A, there: impl FnOnce() -> B + Send) -> (A, B) {
    let start = Barrier::new(2);
    thread::scope(|scope| {
        let other = scope.spawn(|| {
            start.wait();
            there()
        });
        start.wait();
        (here(), other.join().expect("the second thread has said why it failed"))
    })
}

fn speed_up<'a, M: Build>(tables: &[Vec<Entry>], order: &'a Order) -> Entrant<'a> {
    let maps = build_all::<M>(tables);
    Entrant::of::<M>(move || {
        let pass = Pass::new(&maps, order);
        let read = || read_for::<M, Throughput>(&pass, TURN);
        let (alone, (first, second)) = (read(), together(read, read));
        alone / first + alone / second
    })
}

/// The writer doubles the table's entries, unless the turn ends first.
fn beside_writer<'a, M: Concurrent>(keys: &'a Keys, order: &'a Order) -> Entrant<'a> {
    Entrant::of::<M>(move || {
        let maps = [M::build(&keys.present)];
        let pass = Pass::new(&maps, order);
        let write = || {
            let start = Instant::now();
            for (count, &entry) in (0..).zip(&keys.absent).take_while(|_| start.elapsed() < TURN) {
                while start.elapsed() < INSERT_INTERVAL * count {
                    std::hint::spin_loop();
                }
                maps[0].insert(entry);
            }
        };
        together(|| read_for::<M, MayMiss>(&pass, TURN), write).0
    })
}

fn beside_collections(pass: &Pass<Cache>) -> f64 {
    thread::scope(|scope| {
        let collector = scope.spawn(|| {
            let (start, litter) = (Instant::now(), Litter::default());
            for count in 1..=COLLECTIONS_A_TURN {
                thread::sleep((COLLECTION_INTERVAL * count).saturating_sub(start.elapsed()));
                litter.time_collection();
            }
        });
        pass.time_while::<Throughput>(|| !collector.is_finished())
    })
}
