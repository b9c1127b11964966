//! Gives a held reader's slot to another key, once or after many clears.
//!
//! These do their fixed part whatever their share of the time, so a busy machine only slows them.

use crate::scenario::board::{Board, Keys, growth_points};
use crate::scenario::park::{Lot, Route, Style};
use crate::scenario::run::Run;
use crate::scenario::stop::{Alarm, CAN_STEP, Handler, Place};
use crate::scenario::tally::ROUNDS;
use fastrand::Rng;
use nix::time::ClockId;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The index of the key that is looked up, which is the same key in every family.
const WANTED: usize = 0;
/// Which key would take the wanted one's slot is unknown, but a table that is filled as far as it
/// goes has that slot in use about half the time.
const FAMILIES: usize = 32;
/// Clears that each do the same leave a counter of so many bits as it was, whatever each adds.
const EIGHT_BITS: u32 = 1 << 8;
const SIXTEEN_BITS: u32 = 1 << 16;
/// A step at which the writer has had to wait this often lies under a lock, and is not tried again.
const MOST_REFUSALS: u8 = 2;
/// The CPU time for one series of trials.
const ALLOWANCE: Duration = Duration::from_secs(1);

pub fn slot_reuse(run: &Run) {
    hold_across(run, &[1], &[1, 2, 3]);
}

pub fn wraparound(run: &Run) {
    hold_across(run, &[EIGHT_BITS, SIXTEEN_BITS], &[64, 128, 256, 512, 1024]);
}

/// Entries that a clear has only outdated return when the stamp that outdates them wraps.
pub fn many_clears(run: &Run) {
    for refills in [false, true] {
        let board = Board::new(run, Keys::POINTERS, 4);
        let round = || {
            board.clear();
            board.read(0..3);
            // A clear of an empty cache may do nothing.
            board.fill(3..3 + usize::from(refills));
        };
        let clears = affordable(cost_of(round)).clamp(2 * EIGHT_BITS, SIXTEEN_BITS + 1);
        board.fill(0..3);
        board.place(2);
        (0..clears).take_while(|_| !is_out_of_time(run)).for_each(|_| round());
    }
    ROUNDS.add((!is_out_of_time(run)).into());
    run.wait();
    run.settle();
}

/// What a cache holds at a time, and how it serves the wanted key then.
struct Load {
    entries: usize,
    route: Route,
    /// Of a clear and a refill.
    cost: Duration,
}

#[derive(Clone, Copy)]
struct Trial<'a> {
    load: &'a Load,
    /// `None` leaves it to a timer.
    step: Option<u32>,
    /// The slot passes to the wanted key and not from it, for a reader that loads the value first.
    arrives: bool,
    clears: u32,
}

impl Load {
    /// The most that fit in each of the first two tables, or many if it is never seen to grow.
    fn survey_all(run: &Run) -> Vec<Self> {
        let mut sizes = growth_points(run, Keys::Scattered);
        sizes.retain(|&entries| entries > 0);
        if sizes.is_empty() {
            sizes.push(1000);
        }
        sizes.into_iter().take(2).map(|entries| Self::survey(run, entries)).collect()
    }

    fn survey(run: &Run, entries: usize) -> Self {
        let tenants = Tenants::new(run, Keys::POINTERS, entries);
        let cost = cost_of(|| tenants.move_in(false, &|| ()));
        let route = Route::survey(run, &tenants.board, WANTED, || tenants.move_in(true, &|| ()));
        Self { entries, route, cost }
    }

    /// Just before the value is loaded, or just after.
    fn aimed(&self, arrives: bool, clears: u32) -> Trial<'_> {
        let step = self.route.value_step.map(|step| step.saturating_sub((!arrives).into()));
        Trial { load: self, step, arrives, clears }
    }

    fn at(&self, step: u32, arrives: bool, clears: u32) -> Trial<'_> {
        Trial { load: self, step: CAN_STEP.then_some(step), arrives, clears }
    }
}

/// A cache, and two sets of keys that take turns in it. One has the wanted key.
struct Tenants {
    board: Board,
    entries: usize,
}

impl Tenants {
    /// The table has grown all that it will.
    fn new(run: &Run, keys: Keys, entries: usize) -> Self {
        let tenants = Self { board: Board::new(run, keys, 2 * entries + 1), entries };
        for with_wanted in [true, false, true, false] {
            tenants.move_in(with_wanted, &|| ());
        }
        tenants
    }

    /// Index 1 is left out, since it too is the same key in every family.
    fn others(&self, with_wanted: bool) -> Range<usize> {
        if with_wanted { 2..self.entries + 1 } else { self.entries + 1..self.board.size() }
    }

    /// The wanted key comes first, to get its home slot, and last, in case it was evicted.
    fn move_in(&self, with_wanted: bool, progress: &dyn Fn()) {
        self.board.clear();
        let wanted = with_wanted.then_some(WANTED);
        for index in wanted.into_iter().chain(self.others(with_wanted)) {
            progress();
            self.board.insert(0, index);
        }
        if with_wanted && self.board.get(WANTED) == 0 {
            self.board.insert(0, WANTED);
        }
        progress();
    }
}

/// Does its fixed part with each of `fixed` clears, and then picks from `further` at random.
fn hold_across(run: &Run, fixed: &[u32], further: &[u32]) {
    // Relaxed: a hint.
    let has_resumed = AtomicBool::new(false);
    let around = |_: &Board, wait: &mut dyn FnMut()| {
        has_resumed.store(false, Relaxed);
        wait();
        has_resumed.store(true, Relaxed);
    };
    let lot = Lot::new(run, Style { around: &around, ..Style::of(Handler::Plain) });
    let (loads, mut rng, mut alarm) = (Load::survey_all(run), run.rng(), Alarm::new(run.rng()));
    let mut most_clears = 0;
    // Tells whether the writer got anything done under the reader.
    let mut carry_out = |Trial { load, step, arrives, clears }, budget: &Budget, rng: &mut Rng| {
        let keys = Keys::Spaced { first: rng.usize(1..1 << 46), stride: rng.usize(..1 << 24) | 1 };
        let tenants = Tenants::new(run, keys, load.entries);
        tenants.move_in(!arrives, &|| ());
        // Relaxed: read when the partner is idle again.
        let cleared = AtomicU32::new(0);
        let action = |progress: &dyn Fn()| {
            // Clears may slow down as the reader holds more and more garbage back.
            let goes_on = |count: &u32| {
                !has_resumed.load(Relaxed) && (!count.is_multiple_of(1000) || budget.lasts())
            };
            let done = (1..=clears).inspect(|_| tenants.move_in(arrives, progress));
            cleared.store(done.take_while(goes_on).last().unwrap_or(0), Relaxed);
            let _ = run.collect_alone();
        };
        let place = step.map_or(Place::Anywhere(&mut alarm), Place::Step);
        lot.hold(&tenants.board, WANTED, place, lot.wait(true), &action);
        tenants.board.get(WANTED);
        let _ = run.collect_alone();
        most_clears = most_clears.max(cleared.load(Relaxed));
        cleared.into_inner() > 0
    };

    let mut refusals = HashMap::new();
    for &clears in fixed {
        let budget = Budget::new(run);
        for trial in series(&loads, clears).take_while(|_| budget.lasts()) {
            let refusals = refusals.entry((trial.load.entries, trial.step)).or_insert(0);
            if *refusals < MOST_REFUSALS {
                *refusals += u8::from(!carry_out(trial, &budget, &mut rng) && CAN_STEP);
            }
        }
    }
    ROUNDS.add((!is_out_of_time(run)).into());
    while run.goes_on() {
        let load = &loads[rng.usize(..loads.len())];
        let clears = further[rng.usize(..further.len())].min(affordable(load.cost));
        let trial = load.at(rng.u32(..=load.route.steps), rng.bool(), clears);
        carry_out(trial, &Budget::new(run), &mut rng);
    }
    run.record("most_clears_under_a_reader", most_clears.into());
    Handler::uninstall();
    run.settle();
}

/// Many trials at the likeliest instructions, and one at each.
fn series(loads: &[Load], clears: u32) -> impl Iterator<Item = Trial<'_>> {
    let aimed = move |arrives| {
        loads.iter().cycle().take(FAMILIES).map(move |load| load.aimed(arrives, clears))
    };
    let each_step = move |arrives| {
        (0..=loads[0].route.steps).map(move |step| loads[0].at(step, arrives, clears))
    };
    let trials = aimed(false).chain(aimed(true)).chain(each_step(false)).chain(each_step(true));
    trials.filter(move |trial| clears <= affordable(trial.load.cost))
}

/// One allowance of the process's CPU time, which other processes cannot use up.
struct Budget<'a> {
    run: &'a Run,
    end: Duration,
}

impl<'a> Budget<'a> {
    fn new(run: &'a Run) -> Self {
        Self { run, end: cpu_time() + ALLOWANCE }
    }

    fn lasts(&self) -> bool {
        cpu_time() < self.end && !is_out_of_time(self.run)
    }
}

fn cpu_time() -> Duration {
    ClockId::CLOCK_PROCESS_CPUTIME_ID.now().expect("Linux has this clock").into()
}

/// The least of several timings, which a busy machine does not change.
fn cost_of(work: impl Fn()) -> Duration {
    let time = |_| {
        let began = Instant::now();
        work();
        began.elapsed()
    };
    (0..16).map(time).min().unwrap_or_default()
}

/// How often something may be repeated within half an allowance.
fn affordable(cost: Duration) -> u32 {
    (ALLOWANCE / 2).div_duration_f64(cost) as u32
}

/// It stops short of the time at which the scenario would count as hung.
fn is_out_of_time(run: &Run) -> bool {
    run.is_past_share_by(3 * run.plan.patience())
}
