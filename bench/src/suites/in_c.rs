//! The hit as C inlines it, and whole sends from C.

use super::Session;
use crate::maps::loops::{Loop, Loops, Request};
use crate::maps::{Role, Word, library, objc};
use crate::measure::Entrant;
use crate::passes::{Pass, Throughput, build_all, time_on_cpu};
use crate::report::Section;
use crate::workload::recording::Recording;
use crate::workload::{Lookup, Order};
use anyhow::Result;
use cache_core::Cache;
use std::path::Path;

/// Keeps these classes' names apart from those of the `library` table.
const FIRST_FAMILY: usize = 1 << 20;

pub fn run(session: &mut Session, recordings: &[Recording], path: Option<&Path>) -> Result<()> {
    let is_wanted = |recording: &Recording| {
        [Section::InlineHit, Section::Send].iter().any(|&it| session.wants(it, &recording.name))
    };
    if !recordings.iter().any(is_wanted) {
        return Ok(());
    }
    let loops = match Loops::build(library::load(path)?, objc::RUNTIME.is_ok()) {
        Ok(loops) => loops,
        Err(error) => {
            session.results.notes.push(format!("Skipped the loops in C: {error:#}"));
            return Ok(());
        }
    };
    for (index, recording) in recordings.iter().enumerate() {
        hits(session, recording, &loops);
        if let Ok(runtime) = &*objc::RUNTIME {
            sends(session, recording, &loops, runtime, FIRST_FAMILY + index);
        }
    }
    Ok(())
}

fn hits(session: &mut Session, recording: &Recording, loops: &Loops) {
    let (tables, order) = recording.with_packed_selectors();
    let (in_c, in_rust) = (build_all::<library::Receiver>(&tables), build_all::<Cache>(&tables));
    let pass = Pass::new(&in_rust, &order);
    let inline = sampler(loops.inline, &order, |table| in_c[table].cache(), |lookup| lookup.value);
    session.compare(Section::InlineHit, &recording.name, || {
        [
            Entrant::new("mcache_inline.h", Role::Subject, inline),
            Entrant::new("Rust", Role::Other, || pass.time::<Throughput>()),
        ]
    });
}

fn sends(
    session: &mut Session,
    recording: &Recording,
    loops: &Loops,
    runtime: &objc::Runtime,
    family: usize,
) {
    let (mut tables, order) = recording.with_selectors(|number, _| runtime.selector(number));
    tables.iter_mut().flatten().for_each(|(_, method)| *method = loops.method);
    let ours = build_all::<library::Receiver>(&tables);
    let theirs = runtime.instances(family, &recording.superclasses, &tables);
    let selector = |lookup: &Lookup| Word::get(lookup.key);
    let ours = sampler(loops.sends, &order, |table| ours[table].object(), selector);
    let object = |table: usize| std::ptr::from_ref(&theirs[table]).expose_provenance();
    let theirs = sampler(loops.objc_sends, &order, object, selector);
    session.compare(Section::Send, &recording.name, || {
        [
            Entrant::new("mcache_send", Role::Subject, ours),
            Entrant::new("libobjc", Role::Other, theirs),
        ]
    });
}

/// Times a loop after a warm-up, and checks the sum of its answers. The targets outlive it.
fn sampler(
    run: Loop,
    order: &Order,
    target: impl Fn(usize) -> usize,
    answer: fn(&Lookup) -> usize,
) -> impl FnMut() -> f64 {
    let [warm_up, timed] = [&order.warm_up, &order.timed].map(|lookups| {
        lookups.iter().map(|lookup| Request(target(lookup.table), lookup.key)).collect::<Vec<_>>()
    });
    let sum = order.timed.iter().map(answer).fold(0, usize::wrapping_add);
    // SAFETY: each request names a live target of the loop's kind.
    let run = move |requests: &[Request]| unsafe { run(requests.as_ptr(), requests.len()) };
    move || {
        run(&warm_up);
        let (answers, each) = time_on_cpu(timed.len(), || run(&timed));
        assert_eq!(answers, sum, "a loop in C got a wrong answer");
        each
    }
}
