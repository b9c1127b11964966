//! The child of a `fork` uses classes that another thread was in the middle of changing.

use super::family::{CHANGES, Family};
use crate::scenario::run::Run;
use crate::scenario::stop::{Partner, Wait, stepping};
use crate::scenario::tally::{ROUNDS, violation};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use suite_common::harness::{Lost, finish, in_child};
use suite_common::report::{Check, Property, Search, Verdict};

/// One pass over the changes forks at every so many instructions, from a random start.
const STRIDE: u32 = 59;

pub fn under_load(run: &Run) {
    super::start(run);
    // Relaxed: a lone flag.
    let (family, is_over) = (Family::new(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                family.check();
                CHANGES.iter().for_each(|change| change(&family));
            }
        });
        while run.goes_on() {
            fork_and_use(run, &family);
        }
        is_over.store(true, Relaxed);
    });
}

pub fn between_instructions(run: &Run) {
    super::start(run);
    let (family, partner) = (Family::new(), Partner::start());
    // The fork waits for a stopped thread only if that holds one of malloc's locks.
    let wait = Wait { patience: Duration::from_millis(50), asleep: true };
    let steps = Cell::new(run.rng().u32(..STRIDE));
    while run.goes_on() {
        for change in CHANGES {
            family.check();
            partner.offer(&|_| fork_and_use(run, &family), |cue| {
                let on_step = |_: &mut _| {
                    if steps.replace(steps.get() + 1).is_multiple_of(STRIDE) {
                        cue.play(wait, || ());
                    }
                    !run.is_overdue()
                };
                stepping(&on_step, &mut || change(&family));
            });
        }
    }
}

fn fork_and_use(run: &Run, family: &Family) {
    let carry_on = || {
        family.check();
        family.change_every_way();
        Check::passed(1, Search::Sampled)
    };
    match in_child(run.plan.patience(), carry_on) {
        Ok(check) if check.verdict == Verdict::Pass => ROUNDS.add(1),
        Ok(check) => finish(check),
        Err(lost @ (Lost::Hung(_) | Lost::Crashed { .. })) => {
            violation(Property::Terminates, format!("The child of a fork was lost: {lost}."))
        }
        Err(lost) => finish(Check::inconclusive(lost.to_string())),
    }
}
