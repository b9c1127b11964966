//! The signal back end: asking a reader, choosing the signal, and room for its frame.

use std::ffi::c_int;

use cache_core::Reason;
use cache_core::seam::{Outcome, Readers};
use suite_common::report::Property::{Frees, Harmless};

use super::{Scenario, scenario};
use crate::kernel::act::*;
use crate::kernel::machine::{HANDLER, Proc, bit, schedule, with, with_me};

const HOSTS_HANDLER: [usize; 4] = [0x4057, 0, 0, 0];

pub const SCENARIOS: &[Scenario] = &[
    scenario("signal-vs-read", &["samples_inside", "samples_outside", "faults"], signal_vs_read),
    scenario("signal-vs-first-read", &["samples_inside", "faults"], signal_vs_first_read),
    scenario("wake-vs-collect", &["frees", "samples_inside"], wake_vs_collect),
    scenario("two-signallers", &["frees", "signals"], two_signallers),
    scenario("blocked-signal", &["deferrals", "frees"], blocked_signal),
    scenario("lost-signal", &["deferrals", "frees"], lost_signal),
    scenario("choice-of-signal", &["signals", "deferrals"], choice_of_signal),
    scenario("signal-taken-back", &["signals", "deferrals"], taken_back),
    scenario("small-stacks", &["signals", "counted_reads", "faults"], small_stacks),
];

/// Starts a thread that has looked up, and goes on to `rest`.
pub fn start_reader(rest: impl FnOnce() + 'static) -> i32 {
    let id = spawn("reader", move || {
        A.get(KEY);
        post(READY);
        rest();
    });
    spin_until(READY);
    id
}

fn signal_vs_read() {
    set_up(use_signals);
    A.insert(KEY);
    start_reader(|| {
        race(ANYTHING);
        A.get(KEY);
        spin_until(DONE);
    });
    clear_and_reuse();
    race(&[]);
    let is_inside = with(|world| world.counters.contains(&"samples_inside"));
    expect_collection(None);
    post(DONE);
    finish();
    let is_counted = !is_inside || Library::statistics().samples_inside != 0;
    expect(is_counted, Frees, "A sample is missing from the statistics.");
}

fn signal_vs_first_read() {
    set_up(use_signals);
    A.insert(KEY);
    spawn("reader", || _ = A.get(KEY));
    race(ANYTHING);
    one_of(&[schedule::give_way, || ()])();
    clear_and_reuse();
    finish();
}

/// A dormant thread starts a lookup as a collector passes it over.
fn wake_vs_collect() {
    set_up(use_signals);
    A.insert(KEY);
    B.insert(KEY);
    start_reader(|| {
        spin_until(GO);
        A.get(KEY);
    });
    B.clear();
    expect_collection(None);
    post(GO);
    race(SCHEDULES);
    one_of(&[schedule::give_way, || ()])();
    clear_and_reuse();
    finish();
}

fn two_signallers() {
    set_up(use_signals);
    A.insert(KEY);
    start_reader(|| spin_until(DONE));
    A.clear();
    spawn("rival", || _ = collect());
    race(SCHEDULES);
    collect();
    post(DONE);
    finish();
    let taken = with(|world| world.actions.len());
    expect(taken <= 1, Harmless, "Two collectors took a signal each.");
}

fn blocked_signal() {
    let proc = one_of(&[Proc::Own, Proc::Outer(500), Proc::Absent]);
    set_up(|setting| (setting.variable, setting.proc) = (b"signal:40", proc));
    A.insert(KEY);
    let id = start_reader(|| {
        with_me(|me| me.blocked = bit(40));
        spin_until(GO);
        A.get(KEY);
        post(HELD);
        spin_until(DONE);
    });
    A.clear();
    let mut obstacle = None;
    let calls = calls_during(|| obstacle = collect());
    let expected = match proc {
        Proc::Absent => format!("thread {id} (): did not answer the signal in time"),
        _ => format!("thread {id} (reader): blocks the signal"),
    };
    let found = obstacle.map(|obstacle| obstacle.to_string());
    expect(found == Some(expected), Frees, &format!("The obstacle was {found:?}."));
    let sent = with(|world| world.signals_sent);
    let is_sparing = sent == usize::from(proc == Proc::Absent) && !calls.is_empty();
    expect(is_sparing, Harmless, "Signals pile up on a thread that blocks them.");

    // Its next lookup is its answer.
    post(GO);
    expect_collection(None);
    post(DONE);
    finish();
}

/// A round sends its signal once, and so the next round must send another.
fn lost_signal() {
    set_up(use_signals);
    A.insert(KEY);
    start_reader(|| spin_until(DONE));
    A.clear();
    with(|world| world.filters.push((libc::SYS_tgkill, 0)));
    expect_collection(Some(Reason::NoAnswer));
    with(|world| world.filters.clear());
    expect_collection(None);
    post(DONE);
    finish();
}

fn ours() -> Vec<c_int> {
    let is_ours =
        |(number, action): &(c_int, [usize; 4])| (action[0] == HANDLER).then_some(*number);
    with(|world| world.actions.iter().filter_map(is_ours).collect())
}

fn choice_of_signal() {
    const URGENT: u64 = bit(libc::SIGURG);
    const REAL_TIME: u64 = u64::MAX << 33;
    const UPPER: u64 = u64::MAX << 48;
    // What the host has taken, what the collector blocks, whether the host takes SIGURG just as
    // the library does, and the library's choice.
    let (taken, blocked, is_raced, expected) = one_of(&[
        (0, 0, false, Some(libc::SIGURG)),
        (0, 0, true, Some(49)),
        (URGENT | bit(49), 0, false, Some(50)),
        (0, URGENT, false, Some(49)),
        (URGENT | UPPER, 0, false, Some(48)),
        (URGENT | REAL_TIME & !bit(34), 0, false, Some(34)),
        (0, URGENT | REAL_TIME, false, Some(libc::SIGURG)),
        (URGENT | REAL_TIME, 0, false, None),
    ]);
    set_up(use_signals);
    A.insert(KEY);
    start_reader(|| spin_until(DONE));
    with(|world| {
        world.actions.extend((1..=64).filter(|&n| taken & bit(n) != 0).map(|n| (n, HOSTS_HANDLER)));
        world.before_sigaction =
            is_raced.then_some(|world| world.actions.push((libc::SIGURG, HOSTS_HANDLER)));
        world.me().blocked = blocked;
    });
    A.clear();
    expect_collection(expected.is_none().then_some(Reason::NoFreeSignal));
    expect(ours() == Vec::from_iter(expected), Harmless, &format!("It took signals {:?}.", ours()));
    let left = with(|world| world.actions.iter().filter(|(_, a)| *a == HOSTS_HANDLER).count());
    let hosts = taken.count_ones() as usize + usize::from(is_raced);
    expect(left == hosts, Harmless, "It displaced a handler of the host's.");
    post(DONE);
}

fn taken_back() {
    let is_chosen = one_of(&[false, true]);
    set_up(|setting| setting.variable = if is_chosen { b"signal:40" } else { b"signal" });
    A.insert(KEY);
    start_reader(|| {
        spin_until(GO);
        A.get(KEY);
        post(HELD);
        spin_until(DONE);
    });
    A.clear();
    expect_collection(None);
    A.insert(KEY);
    post(GO);
    spin_until(HELD);
    let changes: [fn(&mut [usize; 4]); 4] = [
        |action| action[0] = HOSTS_HANDLER[0],
        |action| action[0] = libc::SIG_IGN,
        |action| action[1] |= libc::SA_RESETHAND as u32 as usize,
        |action| action[1] &= !(libc::SA_SIGINFO as usize),
    ];
    let change = one_of(&changes);
    with(|world| change(&mut world.actions[0].1));
    A.clear();
    race(FAULTS);
    expect_collection(is_chosen.then_some(Reason::HandlerReplaced(40)));
    post(DONE);
}

fn small_stacks() {
    set_up(use_signals);
    A.insert(KEY);
    // The size of the host's own alternate stack, and the lookups made in a handler at first.
    let (size, in_handler) = one_of(&[(0, 0), (2048, 0), (libc::SIGSTKSZ, 0), (0, 1), (0, 3)]);
    spawn("reader", move || {
        with_me(|me| (me.has_tiny_stack, me.alternate_stack) = (true, 4096..4096 + size));
        with_me(|me| me.blocked = bit(libc::SIGPROF));
        (0..in_handler).for_each(|_| A.expect_hit(KEY));
        with_me(|me| (me.blocked, me.alternate_stack) = (0, 4096..4096 + size));
        race(FAULTS);
        A.expect_hit(KEY);
        race(&[]);
        let is_marked = Library::marked(|| Outcome::Miss).is_some();
        expect_undisturbed(
            is_marked == (size != 2048),
            Harmless,
            "A thread's path ignores its room.",
        );
        post(READY);
        spin_until(DONE);
    });
    spin_until(READY);
    let (stack, is_guarded) = with(|world| {
        let stack = world.threads[1].alternate_stack.clone();
        (stack.clone(), world.mappings.iter().any(|mapping| mapping.range == stack))
    });
    let is_fit = size != 0 || is_guarded && stack.len() >= 128 << 10;
    expect_undisturbed(is_fit, Harmless, "The stack that it gave is small, or has no guard.");
    A.clear();
    expect_collection(None);

    // A thread that blocks some signal for good gets the fast path too, in the end.
    spawn("blocker", || {
        with_me(|me| me.blocked = bit(libc::SIGPIPE));
        let is_marked = (0..70).any(|_| Library::marked(|| Outcome::Miss).is_some());
        expect_undisturbed(is_marked, Harmless, "A thread stays on the slow path for good.");
    });
    post(DONE);
    finish();
}
