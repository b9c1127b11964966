//! Parks a reader in the middle of a lookup, and takes its table away meanwhile.

use super::board::{Board, Keys, growth_points};
use super::run::Run;
use super::stop::{
    self, Action, Alarm, CAN_STEP, Handler, Partner, Place, Suspension, Wait, Witness,
};
use super::tally::{HELD_IN_SEQUENCE, HITS, LOOKUPS, skip};
use fastrand::Rng;
use libc::ucontext_t;
use std::cell::Cell;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// A restartable sequence starts over at every step, so a stepped lookup may never end.
const MOST_STEPS: u32 = 300;
const AIMED: Shape = Shape { keys: Keys::POINTERS, entries: 3, index: 2 };

/// What a cache holds, and which key is looked up.
struct Shape {
    keys: Keys,
    entries: usize,
    index: usize,
}

/// What the other thread does while the reader is parked.
#[derive(Clone, Copy)]
pub enum Act {
    /// Clears and collects.
    Retire,
    /// Grows the table and collects.
    Grow,
    /// Clears, and puts other keys into the same cache.
    Refill,
    /// Retires tables until any threshold has been passed, with no call of `collect`.
    Flood,
    /// Clears, and collects again and again for this long.
    Linger(Duration),
}

/// How the parked thread behaves.
#[derive(Clone, Copy)]
pub struct Style<'a> {
    pub handler: Handler,
    /// Runs in the handler, around the wait that it is given.
    pub around: &'a (dyn Fn(&Board, &mut dyn FnMut()) + Sync),
    /// Runs in the handler, again and again during the wait.
    pub meanwhile: fn(&mut ucontext_t),
    /// With one, a stop inside a restartable sequence is no cause for a restart.
    pub witness: Option<&'a nix::Result<Arc<Witness>>>,
}

impl Style<'_> {
    pub const fn of(handler: Handler) -> Self {
        Self { handler, around: &|_, wait| wait(), meanwhile: |_| (), witness: None }
    }
}

/// The way that a hit takes.
#[derive(Default)]
pub struct Route {
    pub steps: u32,
    /// The step at which it first has its value in a register. Just before, it is surely using its
    /// table.
    pub value_step: Option<u32>,
}

impl Route {
    /// Steps through a lookup of a key that `fill` inserts. Learns nothing without the trap flag.
    pub fn survey(run: &Run, board: &Board, index: usize, fill: impl FnOnce() + Send) -> Self {
        if !CAN_STEP {
            return Self::default();
        }
        // On another thread, so that the value is in none of this one's registers beforehand.
        std::thread::scope(|scope| _ = scope.spawn(fill));
        board.get(board.size());
        let (mut steps, value_step) = (0, Cell::new(None));
        let watch = |step, context: &ucontext_t| {
            let has_value = stop::holds_in_register(context, |word| board.is_value_of(index, word));
            value_step.set(value_step.get().or(has_value.then_some(step)));
            true
        };
        let _suspension = suspend_rseq(run, true);
        look_up(board, index, |get| steps = stop::count_steps(MOST_STEPS, watch, get));
        Self { steps, value_step: value_step.get() }
    }
}

/// Any thread may run trials here, one thread at a time.
pub struct Lot<'a> {
    run: &'a Run,
    partner: Partner,
    style: Style<'a>,
    /// Of an aimed trial.
    route: Route,
    /// About how many entries a cache holds before it first grows.
    first_table: usize,
    patience: Duration,
}

impl<'a> Lot<'a> {
    pub fn new(run: &'a Run, style: Style<'a>) -> Self {
        let Shape { keys, entries, index } = AIMED;
        let board = Board::new(run, keys, entries);
        let route = Route::survey(run, &board, index, || {
            board.fill(0..entries);
            board.place(index);
        });
        let first_growth = growth_points(run, Keys::Scattered).into_iter().find(|&point| point > 0);
        let (partner, first_table) = (Partner::start(), first_growth.unwrap_or(0).clamp(6, 1000));
        Self { run, partner, style, route, first_table, patience: patience(run) }
    }

    /// Trials until the run is over: aimed, at random, and at each step in turn with each act.
    pub fn trials(&self) {
        const ACTS: [Act; 3] = [Act::Retire, Act::Grow, Act::Refill];
        let (mut rng, mut alarm) = (self.run.rng(), Alarm::new(self.run.rng()));
        // A longer probe takes a few steps more than the surveyed one.
        let each_step = |act| (0..self.route.steps + 4).map(move |step| (step, act));
        let mut sweep = ACTS.into_iter().flat_map(each_step).cycle();
        // cache-core has the `step` engine.
        let sweeps_mostly = !self.run.is_native() && self.route.steps < MOST_STEPS;
        while self.run.goes_on() {
            let act = if rng.u8(..12) == 0 { Act::Flood } else { ACTS[rng.usize(..ACTS.len())] };
            let (place, act) = match rng.u8(..8) {
                0 => {
                    self.aimed_trial(act, rng.u32(1..6), &mut rng);
                    continue;
                }
                3.. if CAN_STEP && (sweeps_mostly || rng.u8(..4) == 0) => {
                    sweep.next().map(|(step, act)| (Place::Step(step), act)).unwrap()
                }
                _ => (Place::Anywhere(&mut alarm), act),
            };
            let keys = Keys::ALL[rng.usize(..Keys::ALL.len())];
            let grown = rng.usize(2 * self.first_table..6 * self.first_table);
            let entries = match rng.u8(..16) {
                0 => rng.usize(100..600),
                1..6 => rng.usize(1..4),
                _ => grown,
            };
            // Many colliding keys would take quadratic time.
            let keys = if entries > 64 { Keys::Scattered } else { keys };
            self.trial(
                Shape { keys, entries, index: rng.usize(..entries) },
                place,
                act,
                rng.bool(),
            );
        }
        Handler::uninstall();
        self.run.settle();
    }

    /// Parks this thread `lead` steps before it has the value, as nearly as the machine allows.
    pub fn aimed_trial(&self, act: Act, lead: u32, rng: &mut Rng) {
        let mut alarm;
        let place = match self.route.value_step {
            Some(step) => Place::Step(step.saturating_sub(lead)),
            None => {
                alarm = Alarm::new(rng.fork());
                Place::Anywhere(&mut alarm)
            }
        };
        let asleep = !matches!(act, Act::Linger(_)) && rng.bool();
        self.trial(AIMED, place, act, asleep);
    }

    fn trial(&self, shape: Shape, place: Place, act: Act, asleep: bool) {
        let Shape { keys, entries, index } = shape;
        let board = Board::new(self.run, keys, 4 * (entries + self.first_table));
        board.fill(0..entries);
        // A thread's first lookup may do more than the later ones.
        board.place(index);

        let decoy = Mutex::new(None);
        let action = |progress: &dyn Fn()| {
            self.act(act, &board, entries, progress);
            // The same keys with other values, in whatever memory has just been freed.
            let other = Board::new(self.run, keys, entries);
            fill(&other, 0..entries, progress);
            *decoy.lock().unwrap() = Some(other);
        };
        let patience = if let Act::Linger(long) = act { long } else { self.patience };
        self.hold(&board, index, place, Wait { patience, asleep }, &action);
        board.read(0..entries + 2);
        let _ = self.run.collect_alone();
    }

    /// As long as this subject's writers deserve.
    pub fn wait(&self, asleep: bool) -> Wait {
        Wait { patience: self.patience, asleep }
    }

    /// A judged lookup, which stands still at `place` while the other thread does `action`.
    pub fn hold(&self, board: &Board, index: usize, place: Place, wait: Wait, action: Action) {
        self.style.handler.install();
        let value = self.partner.offer(action, |cue| {
            let suspension = suspend_rseq(self.run, matches!(place, Place::Step(_)));
            let consulted = Cell::new(None);
            let stopped = |context: &mut ucontext_t| {
                let witness = suspension.abort_address(context).and_then(|_| self.witness());
                consulted.set(witness);
                witness.map_or_else(|| suspension.end_at(context), Witness::hold);
                (self.style.around)(board, &mut || {
                    cue.play(wait, || (self.style.meanwhile)(context));
                });
                if witness.is_some_and(Witness::release) {
                    suspension.end_at(context);
                }
            };
            let value = look_up(board, index, |get| _ = stop::at(place, &stopped, get));
            if let Some(witness) = consulted.get() {
                witness.rest();
                HELD_IN_SEQUENCE.add(1);
            }
            value
        });
        LOOKUPS.add(1);
        HITS.add((value != 0).into());
    }

    fn witness(&self) -> Option<&Witness> {
        let watched = self.style.witness?.as_deref();
        Some(watched.unwrap_or_else(|error| skip(format!("cannot watch system calls: {error}"))))
    }

    fn act(&self, act: Act, board: &Board, entries: usize, progress: &dyn Fn()) {
        // Some designs free only at the second or third call.
        let collect = || {
            (0..3).any(|_| {
                progress();
                self.run.collect_alone().is_ok()
            })
        };
        if !matches!(act, Act::Grow) {
            board.clear();
        }
        match act {
            Act::Retire => _ = collect(),
            Act::Grow => {
                fill(board, entries..board.size(), progress);
                collect();
            }
            Act::Refill => fill(board, entries..2 * entries + 8, progress),
            Act::Flood => {
                // Large tables pass a threshold of bytes, and small ones a threshold of counts.
                let large = Board::new(self.run, Keys::Scattered, 1600);
                fill(&large, 0..large.size(), progress);
                large.clear();
                for _ in 0..40 {
                    fill(board, entries..entries + 1, progress);
                    board.clear();
                }
            }
            Act::Linger(long) => {
                let began = Instant::now();
                while !collect() && began.elapsed() < long {
                    std::thread::sleep(Duration::from_millis(1));
                }
            }
        }
        progress();
    }
}

fn fill(board: &Board, indexes: std::ops::Range<usize>, progress: &dyn Fn()) {
    for index in indexes {
        progress();
        board.insert(0, index);
    }
}

/// cache-core's restarts are left to the kernel, so that those it counts are real.
fn suspend_rseq(run: &Run, is_stepped: bool) -> Suspension {
    if is_stepped && !run.is_native() { Suspension::begin() } else { Suspension::default() }
}

/// A judged lookup whose bare call is handed to `wrap`.
fn look_up(board: &Board, index: usize, wrap: impl FnOnce(&mut dyn FnMut())) -> usize {
    #[inline(never)]
    fn bare<'a>(board: &'a Board, key: usize, value: &'a mut usize) -> impl FnMut() + 'a {
        move || *value = board.map.get(key)
    }
    board.get_by(index, |key| {
        let mut value = 0;
        wrap(&mut bare(board, key, &mut value));
        value
    })
}

/// cache-core never waits long for a reader. A library may wait until the reader goes on, so it
/// gets a few times what it takes when nothing is in its way.
fn patience(run: &Run) -> Duration {
    if run.is_native() {
        return run.plan.patience();
    }
    let board = Board::new(run, Keys::POINTERS, 1);
    let unhindered = (0..3).map(|_| {
        board.fill(0..1);
        let began = Instant::now();
        board.clear();
        let _ = run.collect();
        began.elapsed()
    });
    (3 * unhindered.min().unwrap_or_default()).max(Duration::from_millis(1))
}
