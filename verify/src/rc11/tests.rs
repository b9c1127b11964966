//! Small programs whose executions can be counted by hand. `tests/herd` has thousands more.

use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};

use super::*;

#[derive(Clone, Copy)]
enum Op {
    Load(usize, Ordering),
    Store(usize, Value, Ordering),
    Increment(usize),
    Fence,
    Lock(usize),
    /// Loads until it reads something other than zero.
    Spin(usize),
}

/// Thread 0 spawns the others.
struct Lists {
    threads: Vec<Vec<Op>>,
    next: Vec<usize>,
    locations: Vec<Location>,
}

impl Program for Lists {
    fn restart(&mut self) {
        self.next = vec![0; self.threads.len() + 1];
        self.locations.clear();
    }

    fn resume(&mut self, thread: usize, answer: Answer, graph: &mut Graph) -> Request {
        self.locations.resize_with(2, || graph.locate(0));
        let next = &mut self.next[thread];
        if thread == 0 {
            *next += 1;
            return if *next > self.threads.len() { Request::End } else { Request::Spawn };
        }
        let ops = &self.threads[thread - 1];
        if *next == 0 || !matches!(ops[*next - 1], Op::Spin(_)) || answer.value != 0 {
            *next += 1;
        }
        let add = Action::Update { operator: Operator::Add, operand: 1, bytes: 8 };
        let (at, action, order, awaits) = match ops.get(*next - 1) {
            None => return Request::End,
            Some(Op::Fence) => return Request::Fence { order: SeqCst, site: 0 },
            Some(&Op::Load(at, order)) => (at, Action::Load, order, None),
            Some(&Op::Spin(at)) => (at, Action::Load, Acquire, None),
            Some(&Op::Store(at, value, order)) => (at, Action::Store(value), order, None),
            Some(&Op::Increment(at)) => (at, add, Relaxed, None),
            Some(&Op::Lock(at)) => (at, add, Acquire, Some(Condition::Clear(!0))),
        };
        let (location, site) = (self.locations[at], (thread * 100 + *next) as u64);
        Request::Access(Access { location, action, order, awaits, site, since_last: Some(0) })
    }
}

fn program(threads: &[&[Op]]) -> Lists {
    let threads = threads.iter().map(|ops| ops.to_vec()).collect();
    Lists { threads, next: Vec::new(), locations: Vec::new() }
}

fn count(threads: &[&[Op]]) -> u64 {
    let outcome = exhaust(&mut program(threads), Limits::NONE);
    assert!(outcome.failure.is_none() && outcome.cut_short.is_none());
    outcome.executions
}

use Op::{Fence, Increment, Load, Lock, Spin, Store};

#[test]
fn the_outcomes_that_loom_misses_are_found() {
    let (load, store) = (Load(0, Relaxed), Store(0, 1, Relaxed));
    assert_eq!(count(&[&[load], &[load, store]]), 2);
    assert_eq!(count(&[&[load, store], &[load, store]]), 4);
}

#[test]
fn only_seq_cst_forbids_store_buffering_and_split_readers() {
    for (store, load, buffered, split) in [(Release, Acquire, 4, 16), (SeqCst, SeqCst, 3, 15)] {
        let (x, y) = (Store(0, 1, store), Store(1, 1, store));
        let (read_x, read_y) = (Load(0, load), Load(1, load));
        assert_eq!(count(&[&[x, read_y], &[y, read_x]]), buffered);
        assert_eq!(count(&[&[read_x, read_y], &[x], &[read_y, read_x], &[y]]), split);
    }
    let side = |mine, other| [Store(mine, 1, Relaxed), Fence, Load(other, Relaxed)];
    assert_eq!(count(&[&side(0, 1), &side(1, 0)]), 3);
}

#[test]
fn updates_and_locks_come_in_every_order_with_no_run_wasted() {
    for ops in [&[Increment(0)][..], &[Lock(0), Store(0, 0, Release)]] {
        let outcome = exhaust(&mut program(&[ops; 5]), Limits::NONE);
        assert_eq!((outcome.executions, outcome.abandoned), (120, 0));
    }
}

#[test]
fn a_spin_ends_when_the_store_comes_and_fails_when_it_never_does() {
    assert_eq!(count(&[&[Spin(0)], &[Store(0, 1, Release)]]), 2);
    let outcome = exhaust(&mut program(&[&[Spin(0)], &[Store(1, 1, Release)]]), Limits::NONE);
    assert_eq!(outcome.failure.unwrap().0, Ending::Stuck(vec![(1, Stuck::Spinning)]));
}

#[test]
fn each_search_finds_a_deadlock_and_its_schedule_repeats_it() {
    let side = |first, second| {
        [Lock(first), Lock(second), Store(second, 0, Release), Store(first, 0, Release)]
    };
    let program = &mut program(&[&side(0, 1), &side(1, 0)]);
    let limits = Limits::NONE;
    for outcome in
        [exhaust(program, limits), sample(program, 1, 200, limits), hold(program, 1, limits)]
    {
        let (ending, schedule) = outcome.failure.unwrap();
        assert_eq!(ending, Ending::Stuck(vec![(1, Stuck::Waiting), (2, Stuck::Waiting)]));
        let schedule = schedule.to_string().parse().unwrap();
        assert_eq!(replay(program, &schedule).unwrap().1, ending);
    }
}
