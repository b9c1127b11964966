//! Parks a reader in the middle of a lookup, and takes its table away meanwhile.

use super::board::{Board, Keys};
use super::run::Run;
use super::stop::{self, Alarm, CAN_STEP, Handler, Partner, Place, Wait};
use super::tally::{HITS, LOOKUPS};
use fastrand::Rng;
use libc::ucontext_t;
use std::cell::Cell;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// A restartable sequence starts over at every step, so a stepped lookup may never end.
const MOST_STEPS: u32 = 300;
/// The entries of an aimed trial. The last one is looked up.
const AIMED_ENTRIES: usize = 3;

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
}

impl Style<'_> {
    pub const fn of(handler: Handler) -> Self {
        Self { handler, around: &|_, wait| wait(), meanwhile: |_| () }
    }
}

/// Any thread may run trials here, one thread at a time.
pub struct Lot<'a> {
    run: &'a Run,
    partner: Partner,
    style: Style<'a>,
    /// The steps of a hit.
    steps: u32,
    /// The step at which a hit first has its value in a register. Just before, it is surely using
    /// its table.
    value_step: Option<u32>,
    patience: Duration,
}

impl<'a> Lot<'a> {
    pub fn new(run: &'a Run, style: Style<'a>) -> Self {
        let (steps, value_step) = if CAN_STEP { survey(run) } else { (0, None) };
        let partner = Partner::start();
        Self { run, partner, style, steps, value_step, patience: patience(run) }
    }

    /// Random trials until the run is over.
    pub fn trials(&self) {
        let (mut rng, mut alarm) = (self.run.rng(), Alarm::new(self.run.rng()));
        while self.run.goes_on() {
            let act = match rng.u8(..16) {
                0..6 => Act::Retire,
                6..11 => Act::Grow,
                11..15 => Act::Refill,
                _ => Act::Flood,
            };
            let place = match rng.u8(..4) {
                0 => {
                    self.aimed_trial(act, rng.u32(1..6), &mut rng);
                    continue;
                }
                1 | 2 if CAN_STEP => Place::Step(rng.u32(..self.steps + 8)),
                _ => Place::Anywhere(&mut alarm),
            };
            let keys = Keys::ALL[rng.usize(..Keys::ALL.len())];
            let entries = [1, 1, 2, 3, 5, 11, 23, 47][rng.usize(..8)];
            self.trial(keys, entries, place, act, rng.bool());
        }
        Handler::uninstall();
        self.run.settle();
    }

    /// Parks this thread `lead` steps before it has the value, as nearly as the machine allows.
    pub fn aimed_trial(&self, act: Act, lead: u32, rng: &mut Rng) {
        let mut alarm;
        let place = match self.value_step {
            Some(step) => Place::Step(step.saturating_sub(lead)),
            None => {
                alarm = Alarm::new(rng.fork());
                Place::Anywhere(&mut alarm)
            }
        };
        let asleep = !matches!(act, Act::Linger(_)) && rng.bool();
        self.trial(Keys::POINTERS, AIMED_ENTRIES, place, act, asleep);
    }

    fn trial(&self, keys: Keys, entries: usize, place: Place, act: Act, asleep: bool) {
        let board = Board::new(self.run, keys, 4 * entries + 48);
        board.fill(0..entries);
        let index = entries - 1;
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
        self.style.handler.install();
        let value = self.partner.offer(&action, |cue| {
            let stopped = |context: &mut ucontext_t| {
                (self.style.around)(&board, &mut || {
                    cue.play(Wait { patience, asleep }, || (self.style.meanwhile)(context));
                });
            };
            look_up(&board, index, |get| _ = stop::at(place, &stopped, get))
        });
        LOOKUPS.add(1);
        HITS.add((value != 0).into());
        board.read(0..entries + 2);
        let _ = self.run.collect_alone();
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
                let large = Board::new(self.run, Keys::SCATTERED, 1600);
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

/// Steps through a hit like that of an aimed trial.
fn survey(run: &Run) -> (u32, Option<u32>) {
    let board = Board::new(run, Keys::POINTERS, AIMED_ENTRIES);
    let index = AIMED_ENTRIES - 1;
    // On another thread, so that the value is in none of this one's registers beforehand.
    std::thread::scope(|scope| {
        scope.spawn(|| (board.fill(0..AIMED_ENTRIES), board.place(index)));
    });
    board.get(AIMED_ENTRIES);
    let (mut steps, value_step) = (0, Cell::new(None));
    let watch = |step, context: &ucontext_t| {
        let has_value = stop::holds_in_register(context, |word| board.is_value_of(index, word));
        value_step.set(value_step.get().or(has_value.then_some(step)));
    };
    look_up(&board, index, |get| steps = stop::count_steps(MOST_STEPS, watch, get));
    (steps, value_step.get())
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
