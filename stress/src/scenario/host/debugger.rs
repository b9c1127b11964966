//! A debugger that steps through a lookup restarts a restartable sequence at every step.

use crate::scenario::board::{Board, Keys};
use crate::scenario::run::Run;
use crate::scenario::tally::{ROUNDS, STOPS, require, skip};
use nix::sys::ptrace;
use nix::sys::signal::{Signal, raise};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork};

const MOST_STEPS: u32 = 10_000;
const FOUND: i32 = 0;
const MISSED: i32 = 1;
const UNTRACEABLE: i32 = 2;

pub fn single_steps(run: &Run) {
    // Each size has a reader of its own in cache-core.
    for size in [1, 100, 1000].into_iter().cycle().take_while(|_| run.goes_on()) {
        let board = Board::new(run, Keys::Scattered, size);
        board.fill(0..size);
        let (key, expected) = (board.keys.at(size - 1), board.place(size - 1));
        let status = step_through(|| if board.map.get(key) == expected { FOUND } else { MISSED });
        if status == UNTRACEABLE {
            skip("this process may not use ptrace");
        }
        require!(
            status == FOUND,
            Finds,
            "Stepped by a debugger, get missed a key that is present."
        );
        ROUNDS.add(1);
    }
}

/// Steps a child through `work`, and gives its exit status.
fn step_through(work: impl FnOnce() -> i32) -> i32 {
    // SAFETY: the child does one lookup and exits.
    let child = match unsafe { fork() } {
        Ok(ForkResult::Parent { child }) => child,
        Ok(ForkResult::Child) => {
            let traced = ptrace::traceme().and_then(|()| raise(Signal::SIGSTOP));
            // SAFETY: it has no preconditions.
            unsafe { libc::_exit(traced.map_or(UNTRACEABLE, |()| work())) }
        }
        Err(error) => skip(format!("cannot fork: {error}")),
    };
    let mut steps = 0;
    loop {
        let status = waitpid(child, None).expect("the child is ours to wait for");
        if let WaitStatus::Exited(_, status) = status {
            return status;
        }
        let is_stopped =
            matches!(status, WaitStatus::Stopped(_, Signal::SIGTRAP | Signal::SIGSTOP));
        require!(is_stopped, InBounds, "Stepped by a debugger, get ended with {status:?}.");
        require!(steps < MOST_STEPS, Terminates, "get had not ended after {steps} single steps.");
        ptrace::step(child, None).unwrap_or_else(|error| skip(format!("cannot step: {error}")));
        STOPS.add(1);
        steps += 1;
    }
}
