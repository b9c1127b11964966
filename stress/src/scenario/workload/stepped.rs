//! Stops a writer between two instructions while another thread looks, or writes.

use super::races::Race;
use crate::scenario::board::{Board, Keys, growth_points};
use crate::scenario::run::Run;
use crate::scenario::stop::{self, Cue, Handler, Partner, Place, Wait};
use crate::scenario::tally::{STOPS, require};
use fastrand::Rng;
use std::cell::Cell;
use std::collections::HashMap;

/// Further turns of a loop, such as a rehash, show little that the first ones did not.
const LOOKS_PER_INSTRUCTION: u8 = 4;
/// Stopping at step n costs n traps.
const MOST_STEPS: u32 = 800;

/// A reader looks at the cache after each instruction of an insert, a growth, a clear and a collect.
pub fn writer(run: &Run) {
    let mut rng = run.rng();
    let partner = &Partner::start();
    for keys in Keys::SPREAD.into_iter().cycle().take_while(|_| run.goes_on()) {
        let mut points = growth_points(run, keys);
        points.insert(points.len().min(2), rng.usize(1..12));
        for entries in points.into_iter().take_while(|_| run.goes_on()) {
            watch_writer(run, partner, keys, entries);
        }
    }
    run.settle();
}

fn watch_writer(run: &Run, partner: &Partner, keys: Keys, entries: usize) {
    // A recycled table will hold other values in the very slots that are about to be filled.
    let predecessor = Board::new(run, keys, entries + 2);
    predecessor.fill(0..entries + 2);
    predecessor.clear();
    let _ = run.collect();
    let board = Board::new(run, keys, entries + 2);
    board.fill(0..entries);
    // The keys that match stray memory, the newest ones, the one on its way in, and absent ones, which probe further.
    let look = |_: &dyn Fn()| {
        board.read(0..2);
        board.read(entries.saturating_sub(24)..entries + 16);
    };
    let stepped = |cue: &Cue, call: &mut dyn FnMut()| {
        let visits = [const { Cell::new(0) }; 1 << 14];
        let on_step = |context: &mut libc::ucontext_t| {
            let visits = &visits[stop::program_counter(context) % visits.len()];
            if visits.get() < LOOKS_PER_INSTRUCTION {
                visits.set(visits.get() + 1);
                STOPS.add(1);
                cue.play(Wait::BRIEFLY, || ());
            }
            !run.share_is_spent() || STOPS.get() < u64::from(MOST_STEPS)
        };
        stop::stepping(&on_step, call);
    };
    partner.offer(&look, |cue| {
        let insert = |index| insert_by(&board, index, |call| stepped(cue, call));
        insert(entries);
        if entries < 8 {
            board.clear_by(|| stepped(cue, &mut || board.map.clear()));
            // The slots that this reuses may still hold other keys' values.
            insert(entries + 1);
        }
    });
    let _ = run.collect();
}

fn insert_by(board: &Board, index: usize, wrap: impl FnOnce(&mut dyn FnMut())) {
    board.insert_by(0, index, |key, value| {
        let mut status = 0;
        wrap(&mut || status = board.map.insert(key, value));
        status
    });
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Move {
    Insert,
    Clear,
    Collect,
}

/// One writer is stopped at some instruction, and another does a whole call or several.
pub fn two_writers(run: &Run) {
    let mut rng = run.rng();
    let points = growth_points(run, Keys::POINTERS);
    Handler::Plain.install();
    let mut lengths = HashMap::new();
    let partner = &Partner::start();
    while run.goes_on() {
        let growing = rng.choice(&points[..points.len().min(4)]).filter(|_| rng.u8(..3) == 0);
        let entries = growing.copied().unwrap_or_else(|| [1, 2, 4, 7][rng.usize(..4)]);
        let stopped = pick(&mut rng);
        let length = *lengths.entry((stopped, entries)).or_insert_with(|| {
            let (race, mut steps) = (new_race(run, entries, &mut rng), 0);
            make(run, stopped, &race, |call| {
                steps = stop::count_steps(MOST_STEPS, |_, _| true, call);
            });
            steps
        });
        let race = new_race(run, entries, &mut rng);
        duel(run, partner, &race, (stopped, rng.u32(..=length)), &mut rng);
        let _ = run.collect();
    }
    run.settle();
}

fn pick(rng: &mut Rng) -> Move {
    match rng.u8(..8) {
        0 => Move::Clear,
        1 => Move::Collect,
        _ => Move::Insert,
    }
}

fn new_race(run: &Run, entries: usize, rng: &mut Rng) -> Race {
    let keys = Keys::ALL[rng.usize(..Keys::ALL.len())];
    Race::new(run, keys, entries..entries + [1, 2, 2, 3, 5, 12][rng.usize(..6)])
}

/// Makes the stopped writer's call, which `wrap` is given bare.
fn make(run: &Run, stopped: Move, race: &Race, wrap: impl FnOnce(&mut dyn FnMut())) {
    let board = &race.board;
    match stopped {
        Move::Insert => insert_by(board, race.contested.start, wrap),
        Move::Clear => board.clear_by(|| wrap(&mut || board.map.clear())),
        Move::Collect => {
            board.clear();
            wrap(&mut || _ = run.subject.collect_briefly());
        }
    }
}

fn duel(run: &Run, partner: &Partner, race: &Race, (stopped, step): (Move, u32), rng: &mut Rng) {
    let Race { board, contested, .. } = race;
    let (other, skips_first) = (pick(rng), contested.len() > 1 && rng.bool());
    let action = |_: &dyn Fn()| {
        if other == Move::Clear {
            board.clear();
        } else {
            race.fill(1, contested.start + usize::from(skips_first)..contested.end);
        }
        if other != Move::Insert {
            let _ = run.subject.collect_briefly();
        }
    };
    let mut acted = false;
    partner.offer(&action, |cue| {
        make(run, stopped, race, |call| {
            acted = stop::at(Place::Step(step), &|_| cue.play(Wait::BRIEFLY, || ()), call);
        });
    });
    if stopped != Move::Insert || acted && other == Move::Clear {
        board.read(contested.clone());
        let survivor = (0..contested.start).find(|&index| board.get(index) != 0);
        require!(
            survivor.is_none(),
            Fresh,
            "The key {:#x} outlived a clear that raced with another writer.",
            board.keys.at(survivor.unwrap_or(0))
        );
    } else if acted {
        race.judge(run);
    }
}
