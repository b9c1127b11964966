//! Delivering signals: the library's own, and the host's on top of a lookup.

use std::ffi::c_int;

use cache_core::seam::Hosted;
use suite_common::report::Property::Harmless;

use super::choices::Kind;
use super::host::{HANDLER, Modelled};
use super::state::{World, bit, with, with_me};

/// Less than this does not hold every processor's signal frame, and a handler's own.
const SMALLEST_STACK: usize = 4096;
/// How far a signal frame and the host's handler take the stack pointer down.
const BURIAL: usize = 4096;

pub const FATAL_IF_BLOCKED: u64 = bit(libc::SIGSEGV) | bit(libc::SIGTRAP) | bit(libc::SIGSYS);

/// Runs whatever is due on this thread.
pub fn run_handlers() {
    let is_hosts_turn = with(|world| {
        let me = world.me();
        let is_possible = me.handler.is_some() && me.is_looking_up;
        is_possible && world.choices.choose(Kind::Handler, 2) == 1
    });
    if is_hosts_turn {
        run_hosts_handler();
    }
    while let Some(signal) = with_me(|me| {
        let due = me.pending & !me.blocked;
        (due != 0).then(|| due.trailing_zeros() as c_int + 1)
    }) {
        deliver(signal);
    }
}

/// Runs the handler that the scenario has ready, unless its signal is blocked.
pub fn run_hosts_handler() {
    #[inline(never)]
    fn beneath_a_signal_frame(handler: fn()) {
        let mut frame = std::mem::MaybeUninit::<[u8; BURIAL]>::uninit();
        std::hint::black_box(&mut frame);
        handler();
        std::hint::black_box(&mut frame);
    }

    let due = with(|world| {
        let me = world.me();
        let is_blocked = me.blocked & bit(libc::SIGPROF) != 0;
        let handler = me.handler.take_if(|_| !is_blocked)?;
        let is_marked = std::mem::take(&mut me.is_in_marked_range);
        let must_restart = me.must_restart || !is_marked;
        me.frame.height -= BURIAL as isize;
        let saved = (me.frame.mark, me.alternate_stack.clone(), me.blocked);
        me.blocked |= bit(libc::SIGPROF);
        world.note("host", || "a handler of the host's starts".to_owned());
        world.count("host_handlers");
        Some((handler, is_marked, must_restart, saved))
    });
    let Some((handler, is_marked, must_restart, (mark, alternate_stack, blocked))) = due else {
        return;
    };
    beneath_a_signal_frame(handler);
    with(|world| {
        world.note("host", || "it returns".to_owned());
        let me = world.me();
        (me.is_in_marked_range, me.must_restart, me.is_looking_up) =
            (is_marked, must_restart, true);
        (me.frame.mark, me.frame.height) = (mark, 0);
        (me.alternate_stack, me.blocked) = (alternate_stack, blocked);
    });
}

fn deliver(signal: c_int) {
    let entry = with(|world| {
        world.me().pending &= !bit(signal);
        let mask = admit(world, signal)?;
        let me = world.me();
        let has_restarted = me.is_in_marked_range && !me.must_restart;
        me.must_restart = true;
        let saved = (me.blocked, std::mem::take(&mut me.is_looking_up));
        me.blocked |= mask;
        let stack_pointer = me.frame.mark.wrapping_add_signed(me.frame.height - 32);
        let alternate = me.alternate_stack.clone();
        world.count(if has_restarted { "samples_inside" } else { "samples_outside" });
        world
            .note("handler", || format!("signal {signal}; the PC is in a reader: {has_restarted}"));
        Some((has_restarted, stack_pointer, alternate, saved))
    });
    if let Some((has_restarted, stack_pointer, alternate, saved)) = entry {
        Hosted::<Modelled>::handle_signal(has_restarted, stack_pointer, alternate);
        with_me(|me| (me.blocked, me.is_looking_up) = saved);
    }
}

/// Gives the mask that our handler runs with, if the signal reaches it and can do so safely.
fn admit(world: &mut World, signal: c_int) -> Option<u64> {
    let action = world.actions.iter().find(|(number, _)| *number == signal);
    let harm = match action.map(|&(_, action)| action) {
        None if signal == libc::SIGURG => return None,
        None => "killed the process",
        Some([libc::SIG_IGN, ..]) => return None,
        Some([HANDLER, flags, restorer, mask]) => {
            match lack_of(world, flags as c_int, restorer, mask as u64) {
                None => return Some(mask as u64),
                Some(lack) => lack,
            }
        }
        Some(_) => "ran the host's own handler",
    };
    world.violate(Harmless, format!("The library's signal {signal} {harm}."));
    None
}

fn lack_of(world: &World, flags: c_int, restorer: usize, mask: u64) -> Option<&'static str> {
    const SA_RESTORER: c_int = 0x0400_0000;
    let me = &world.threads[world.running];
    let stack = &me.alternate_stack;
    let is_on_it = flags & libc::SA_ONSTACK != 0 && !stack.is_empty();
    let is_ours = *stack == me.given_stack;
    let is_mapped = world.mappings.iter().any(|mapping| {
        mapping.is_writable && mapping.range.start <= stack.start && stack.end <= mapping.range.end
    });
    let sharers = world.threads.iter().filter(|t| t.is_alive() && t.alternate_stack == *stack);
    let can_return = (flags & SA_RESTORER != 0 && restorer != 0) == cfg!(target_arch = "x86_64");
    let wanted = libc::SA_SIGINFO | libc::SA_RESTART;
    let lacks = [
        (flags & !(libc::SA_ONSTACK | SA_RESTORER) != wanted, "has a handler with the wrong flags"),
        (!can_return, "has a handler that cannot return"),
        (mask & bit(libc::SIGPROF) == 0, "lets other handlers run on top of its own"),
        (mask & FATAL_IF_BLOCKED != 0, "has a handler that a sandbox's trap would kill"),
        (!is_on_it && me.has_tiny_stack, "overflowed a coroutine's stack"),
        (is_on_it && stack.len() < SMALLEST_STACK, "overflowed the alternate stack"),
        (is_on_it && is_ours && !is_mapped, "was taken on a stack that is not mapped"),
        (is_on_it && is_ours && sharers.count() > 1, "was taken on another thread's stack"),
    ];
    lacks.into_iter().find(|(applies, _)| *applies).map(|(_, what)| what)
}
