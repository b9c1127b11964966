//! Some of the executions of a program that has too many: by chance, or with one thread held.

use std::cell::RefCell;

use shuttle::rand::{Rng, thread_rng};
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::thread;

use super::graph::Pick;
use super::machine::{Finish, Machine};
use super::{Cut, Limits, Outcome, Program, Request};

/// PCT finds, with a known chance, any bug that needs up to this many orderings of events.
const PCT_DEPTH: usize = 3;
/// Executions under one scheduler, between looks at the limits.
const BATCH: u64 = 25;
/// After this many steps, an execution is left to finish with no more choices.
const LONGEST_SAMPLE: usize = 200_000;
/// How many accesses in a hundred look for an older store. Executions take these in turn.
const STALE_PERCENT: [u32; 3] = [3, 15, 50];

impl Outcome {
    fn finish(&mut self, machine: &mut Machine<'_>) {
        match machine.finish() {
            Finish::Complete => self.executions += 1,
            Finish::Abandoned => self.abandoned += 1,
            Finish::Failed(ending) => self.failure = Some((ending, machine.schedule())),
        }
        self.work = machine.work();
    }
}

impl Machine<'_> {
    fn gets_anywhere(&self, thread: usize) -> bool {
        !self.has_failed
            && self.graph.events().len() < LONGEST_SAMPLE
            && self.can_step(thread)
            && !self.is_settled(thread)
    }
}

/// Stops `held` after each number of steps in turn, while the others run as far as they can.
pub fn hold(program: &mut dyn Program, held: usize, limits: Limits) -> Outcome {
    let (mut machine, mut outcome) = (Machine::new(program), Outcome::default());
    for steps in 0.. {
        machine.restart();
        let mut taken = 0;
        while let Some(thread) = {
            let first = (taken < steps && held < machine.threads.len()).then_some(held);
            let others = (0..machine.threads.len()).filter(|&thread| thread != held);
            first.into_iter().chain(others).find(|&thread| machine.gets_anywhere(thread))
        } {
            taken += usize::from(thread == held);
            machine.step(thread, Pick::default());
        }
        outcome.finish(&mut machine);
        if taken < steps || outcome.failure.is_some() {
            break;
        } else if limits.are_passed(machine.work()) {
            outcome.cut_short = Some(Cut::Limits);
            break;
        }
    }
    outcome
}

struct Sampler<'a> {
    machine: Machine<'a>,
    limits: Limits,
    outcome: Outcome,
    /// shuttle's threads that stand for ones which cannot move.
    parked: Vec<(usize, thread::Thread)>,
    /// How many of the program's threads have one of shuttle's.
    proxies: usize,
    is_over: bool,
}

/// shuttle asks for closures that are `Send` and `'static`.
#[derive(Clone, Copy)]
struct Shared(*const ());
// SAFETY: shuttle runs all its threads on the one that called it.
unsafe impl Send for Shared {}
// SAFETY: as for `Send`.
unsafe impl Sync for Shared {}

impl Shared {
    fn with<T>(self, work: impl FnOnce(&mut Sampler<'_>) -> T) -> T {
        // SAFETY: the sampler outlives each `Runner::run` in `sample`, and only those call this.
        work(&mut unsafe { &*self.0.cast::<RefCell<Sampler<'_>>>() }.borrow_mut())
    }
}

/// shuttle chooses who runs, and its generator chooses among the stores that RC11 allows.
/// The limit on work only makes the sample smaller, and the deadline cuts it short.
pub fn sample(program: &mut dyn Program, seed: u64, executions: u64, limits: Limits) -> Outcome {
    let sampler = RefCell::new(Sampler {
        machine: Machine::new(program),
        limits,
        outcome: Outcome::default(),
        parked: Vec::new(),
        proxies: 0,
        is_over: false,
    });
    let shared = Shared((&raw const sampler).cast());
    for batch in 0..executions.div_ceil(BATCH) {
        let mut config = shuttle::Config::new();
        config.stack_size = 1 << 18;
        config.max_steps = shuttle::MaxSteps::None;
        config.failure_persistence = shuttle::FailurePersistence::None;
        let (seed, body) = (seed.wrapping_mul(1 << 32 | 1) ^ batch, move || execute(shared));
        if batch % 2 == 0 {
            let scheduler = PctScheduler::new_from_seed(seed, PCT_DEPTH, BATCH as usize);
            shuttle::Runner::new(scheduler, config).run(body);
        } else {
            let scheduler = RandomScheduler::new_from_seed(seed, BATCH as usize);
            shuttle::Runner::new(scheduler, config).run(body);
        }
        if sampler.borrow().is_done() {
            break;
        }
    }
    let is_late = Limits { work: u64::MAX, ..limits }.are_passed(0);
    Outcome { cut_short: is_late.then_some(Cut::Limits), ..sampler.into_inner().outcome }
}

fn execute(shared: Shared) {
    // PCT refuses an execution in which it had no choice to make.
    let idler = thread::spawn(|| ());
    thread::yield_now();
    drop(idler.join());
    if !shared.with(|sampler| sampler.is_done()) {
        shared.with(|sampler| {
            (sampler.proxies, sampler.is_over) = (1, false);
            sampler.machine.restart();
        });
        stand_for(0, shared);
    }
}

/// The body of shuttle's thread for one of the program's. No borrow is held across a switch.
fn stand_for(me: usize, shared: Shared) {
    while !shared.with(|sampler| sampler.is_over) {
        let (has_moved, woken, spawned) = shared.with(|sampler| sampler.turn(me));
        for child in spawned {
            thread::spawn(move || stand_for(child, shared));
        }
        woken.iter().for_each(thread::Thread::unpark);
        if has_moved {
            thread::sleep(Default::default());
        } else if shared.with(|sampler| sampler.parked.iter().any(|(thread, _)| *thread == me)) {
            thread::park();
        }
    }
}

impl Sampler<'_> {
    fn is_done(&self) -> bool {
        let has_run = self.outcome.executions + self.outcome.abandoned > 0;
        self.outcome.failure.is_some() || has_run && self.limits.are_passed(self.machine.work())
    }

    /// Returns whether the thread moved, whom to wake, and the threads that it spawned.
    fn turn(&mut self, me: usize) -> (bool, Vec<thread::Thread>, std::ops::Range<usize>) {
        self.parked.retain(|(thread, _)| *thread != me);
        let can_move = self.machine.gets_anywhere(me);
        if can_move {
            let pick = self.pick(me);
            self.machine.step(me, pick);
        } else {
            self.parked.push((me, thread::current()));
        }
        let threads = self.machine.threads.len();
        if !(0..threads).any(|thread| self.machine.gets_anywhere(thread)) {
            self.outcome.finish(&mut self.machine);
            self.is_over = true;
        }
        let wakes =
            |(thread, _): &mut (usize, _)| self.is_over || self.machine.gets_anywhere(*thread);
        let woken = self.parked.extract_if(.., wakes).map(|(_, proxy)| proxy).collect();
        (can_move, woken, std::mem::replace(&mut self.proxies, threads)..threads)
    }

    fn pick(&mut self, thread: usize) -> Pick {
        let state = &self.machine.threads[thread];
        let percent = STALE_PERCENT[self.outcome.executions as usize % STALE_PERCENT.len()];
        if let (Request::Access(access), None) = (state.request, state.spin)
            && thread_rng().gen_ratio(percent, 100)
        {
            let mut picks = Vec::new();
            self.machine.candidates(thread, 0, self.limits.fails_spuriously, &mut picks);
            if picks.len() > 1 {
                let pick = picks[thread_rng().gen_range(1..picks.len())];
                if self.machine.graph.allows(thread, &access, pick) {
                    return pick;
                }
            }
        }
        Pick::default()
    }
}
