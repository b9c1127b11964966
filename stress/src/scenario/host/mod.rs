//! Scenarios in which the process does something that gets in a collector's way.

pub mod debugger;
pub mod handlers;
pub mod loading;
pub mod page_fault;
pub mod processes;
pub mod sandbox;
pub mod signals;
pub mod threads;

use super::board::{Board, Keys};
use super::run::Run;
use super::tally::{require, skip};
use super::traffic::Traffic;
use cache_core::{Obstacle, Reason};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;

const BYSTANDER: &str = "bystander";

/// Traffic in a host that may keep garbage from ever being freed. It must stay safe.
fn endure(run: &Run) {
    Traffic::CHURN.during(run, |_| run.wait());
}

/// Runs `work` beside a thread that has called `prepare` and never sleeps. `work` is given its id.
fn beside_a_spinner<T>(run: &Run, prepare: impl FnOnce() + Send, work: impl FnOnce(i32) -> T) -> T {
    // Relaxed: a lone flag.
    let stop = &AtomicBool::new(false);
    let (ready, id) = mpsc::channel();
    std::thread::scope(|scope| {
        let spin = move || {
            become_a_reader(run);
            prepare();
            ready.send(nix::unistd::gettid().as_raw()).unwrap();
            while !stop.load(Relaxed) {
                std::hint::spin_loop();
            }
        };
        let builder = std::thread::Builder::new().name(BYSTANDER.into());
        let spinner = builder.spawn_scoped(scope, spin).unwrap();
        let result = work(id.recv().unwrap());
        stop.store(true, Relaxed);
        spinner.join().unwrap();
        result
    })
}

/// cache-core asks no proof of a thread until it has looked up.
fn become_a_reader(run: &Run) {
    if run.is_native() {
        run.subject.cache().get(1);
    }
}

fn make_garbage(run: &Run) {
    let board = Board::new(run, Keys::POINTERS, 1);
    board.place(0);
    board.clear();
}

/// Requires that cache-core keeps its garbage and gives an expected reason. Another thread must be
/// running.
fn require_obstacle(run: &Run, is_expected: fn(Reason) -> bool) -> Obstacle {
    if run.subject.garbage_bytes() == 0 {
        make_garbage(run);
    }
    let collection = cache_core::collect();
    let obstacle = collection.obstacle.filter(|_| collection.kept_bytes > 0);
    require!(obstacle.is_some(), NoUseAfterFree, "Garbage was freed where no proof can be had.");
    let obstacle = obstacle.unwrap();
    require!(is_expected(obstacle.reason), Frees, "collect gave the wrong reason: {obstacle}.");
    obstacle
}

/// For a host that stays, but is no excuse for keeping garbage.
fn free_regardless(run: &Run) {
    endure(run);
    make_garbage(run);
    if run.is_native() {
        run.settle();
    } else if let Err(why) = run.collect().or_else(|_| run.collect()).or_else(|_| run.collect()) {
        skip(format!("it stays safe in this host, but frees nothing: {why}"));
    }
}
