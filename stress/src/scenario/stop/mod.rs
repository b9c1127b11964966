//! Stops a thread in the middle of a call, to hold open a race that is a few instructions wide.
//!
//! A timer stops it at a random instruction, and on x86_64 the trap flag at a chosen one.

mod alarm;
mod partner;
mod pulse;
mod sequence;
mod signal;
mod trap;
mod witness;

pub use alarm::Alarm;
pub use partner::{Action, Cue, Partner, Wait};
pub use sequence::Suspension;
pub use signal::{Handler, disposition, install, on_signal, relay_pending, use_alternate_stack};
pub use trap::{CAN_STEP, holds_in_register, program_counter, stepping, unstepped};
pub use witness::Witness;

use libc::ucontext_t;
use std::cell::Cell;

/// Where to stop a call.
pub enum Place<'a> {
    /// After this many instructions. The call is made once.
    Step(u32),
    /// Wherever the timer finds it. The call is repeated until then.
    Anywhere(&'a mut Alarm),
}

/// Runs `stopped` in the installed [`Handler`], on top of `call`. Tells whether it ran: a call may
/// end before its step.
pub fn at(place: Place, stopped: &dyn Fn(&mut ucontext_t), call: &mut dyn FnMut()) -> bool {
    let ran = Cell::new(false);
    let in_handler = |context: &mut ucontext_t| {
        super::tally::STOPS.add(1);
        stopped(context);
        ran.set(true);
    };
    on_signal(&in_handler, || match place {
        Place::Step(step) => {
            let left = Cell::new(step);
            let count_down = |_: &mut ucontext_t| match left.get().checked_sub(1) {
                Some(fewer) => {
                    left.set(fewer);
                    true
                }
                None => {
                    signal::raise();
                    false
                }
            };
            stepping(&count_down, call);
        }
        Place::Anywhere(alarm) => {
            alarm.set();
            while alarm.is_set() {
                call();
            }
        }
    });
    ran.get()
}

/// The number of steps that `call` takes, up to `most`. `watch` sees each, with its number, and
/// tells whether it counts.
pub fn count_steps(
    most: u32,
    watch: impl Fn(u32, &ucontext_t) -> bool,
    call: &mut dyn FnMut(),
) -> u32 {
    let steps = Cell::new(0);
    let count = |context: &mut ucontext_t| {
        steps.set(steps.get() + u32::from(watch(steps.get(), context)));
        steps.get() < most
    };
    stepping(&count, call);
    steps.get()
}
