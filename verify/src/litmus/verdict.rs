//! Puts a program to an architecture's model, and explains a bad outcome.

use suite_common::report::{Check, Failure, Step};

use super::catalogue::Test;
use super::model::{self, Event, Fence, Litmus};
use super::program::{Access, Op, Place, Program, READER, WRITER};
use crate::machine::decode::{Arch, Strength};

/// The program as the models take it: each place is a word, and each store writes 1.
pub fn litmus(arch: Arch, program: &Program) -> Result<Litmus, String> {
    let threads = program.threads.iter().map(|ops| events(arch, ops));
    Ok(Litmus { arch, threads: threads.collect::<Result<_, _>>()? })
}

fn events(arch: Arch, ops: &[Op]) -> Result<Vec<Event>, String> {
    let mut events: Vec<Event> = Vec::new();
    for op in ops {
        let access = match op {
            Op::Access(access) => access,
            Op::Fence(text) => {
                events.push(Event::Fence(Fence::parse(arch, text)?));
                continue;
            }
        };
        let load_of = |&place: &Place| {
            let loads = |each: &model::Access| each.word == place as usize && each.stored.is_none();
            events.iter().rposition(|event| event.access().is_some_and(loads))
        };
        let after: Vec<_> = access.after.iter().filter_map(load_of).collect();
        // A site's acquire or release is a plain access on x86_64.
        let is_plain = arch == Arch::X86_64 && access.strength != Strength::Locked;
        let mut words: Vec<_> = access.places().map(|place| place as usize).collect();
        words.sort_unstable();
        events.extend(words.iter().map(|&word| {
            Event::Access(model::Access {
                word,
                stored: access.is_store.then_some(1),
                strength: if is_plain { Strength::Plain } else { access.strength },
                after: after.clone(),
                opens_pair: words.last() != Some(&word),
            })
        }));
    }
    Ok(events)
}

/// Whether the model allows the program's bad outcome.
pub fn is_allowed(arch: Arch, program: &Program) -> Result<bool, String> {
    let test = litmus(arch, program)?;
    let condition = |&(place, sees_store): &(Place, bool)| {
        let load = test.loads().position(|(.., load)| load.word == place as usize);
        let load = load.ok_or_else(|| format!("nothing loads the {}", place.name()))?;
        Ok((load, u64::from(sees_store)))
    };
    let bad: Vec<_> = program.bad.iter().map(condition).collect::<Result<_, String>>()?;
    let outcomes = model::outcomes(&test)?;
    Ok(outcomes.iter().any(|values| bad.iter().all(|&(load, value)| values[load] == value)))
}

/// A failed check for the first of `programs` whose bad outcome the model allows.
pub fn first_allowed(
    arch: Arch,
    test: &Test,
    programs: &[Program],
) -> Result<Option<Check>, String> {
    for (done, program) in (1..).zip(programs) {
        if is_allowed(arch, program)? {
            return Ok(Some(Check::failed(done, failure(arch, test, program))));
        }
    }
    Ok(None)
}

fn failure(arch: Arch, test: &Test, program: &Program) -> Failure {
    let step = |thread: usize, op: &Op| match op {
        Op::Fence(text) => {
            Step { thread, site: "fence".into(), text: text.clone(), ..Step::default() }
        }
        Op::Access(access) => {
            let mut text = mnemonic(arch, access).to_owned();
            let mut stale = false;
            for &(place, is_new) in &program.bad {
                if !access.is_store && access.places().any(|loaded| loaded == place) {
                    text += &format!(", {} {}", if is_new { "new" } else { "old" }, place.name());
                    stale |= !is_new;
                }
            }
            let site = access.places().map(Place::name).collect::<Vec<_>>().join(", ");
            Step { thread, site, text, stale, ..Step::default() }
        }
    };
    let ops =
        [WRITER, READER].map(|thread| program.threads[thread].iter().map(move |op| (thread, op)));
    Failure {
        threads: vec!["writer".into(), "reader".into()],
        steps: ops.into_iter().flatten().map(|(thread, op)| step(thread, op)).collect(),
        ..Failure::new(test.property, format!("The {} model allows {}.", arch.name(), test.danger))
    }
}

fn mnemonic(arch: Arch, access: &Access) -> &'static str {
    match (arch, access.is_store, access.strength) {
        (Arch::X86_64, true, Strength::Locked) => "xchgq",
        (Arch::X86_64, ..) => "movq",
        (_, false, _) if access.with.is_some() => "ldp",
        (_, false, Strength::Acquire) => "ldar",
        (_, false, Strength::WeakAcquire) => "ldapr",
        (_, false, _) => "ldr",
        (_, true, Strength::Release) => "stlr",
        (_, true, _) => "str",
    }
}
