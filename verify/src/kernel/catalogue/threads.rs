//! Threads that sleep, come and go, never look up, or say that they will not.

use cache_core::seam::{Outcome, Readers, Threads, Tid};
use suite_common::report::Property::{Frees, Harmless, NoUseAfterFree};

use super::signals::start_reader;
use super::{Scenario, scenario};
use crate::kernel::act::*;
use crate::kernel::machine::{Proc, State, schedule, with, with_me};

pub const SCENARIOS: &[Scenario] = &[
    scenario("sleepers", &["frees", "signals", "faults"], sleepers),
    scenario("sleeper-wakes", &["frees", "signals"], sleeper_wakes),
    scenario("false-sleepers", &["signals"], false_sleepers),
    scenario("bystanders", &["frees"], bystanders),
    scenario("exempt-reader", &["counted_reads", "faults"], exempt_reader),
    scenario("heir", &["frees", "samples_inside", "counted_reads"], heir),
    scenario("exited-main", &["frees"], exited_main),
    scenario("seats-run-out", &["counted_reads", "frees"], seats_run_out),
    scenario("rivals-for-a-seat", &["frees"], rivals_for_a_seat),
    scenario("ids-are-elsewhere", &["counted_reads", "frees"], ids_are_elsewhere),
    Scenario { seats: 256, ..scenario("churn", &["frees"], churn) },
    Scenario { seats: 256, ..scenario("sweep", &["frees"], sweep) },
    Scenario { seats: 256, ..scenario("many-seats", &["signals"], many_seats) },
];

fn readers() -> Vec<Tid> {
    let mut cursor = 0;
    std::iter::from_fn(|| Library::next_reader(&mut cursor)).collect()
}

fn is_marked() -> bool {
    Library::marked(|| Outcome::Miss).is_some()
}

fn collect_again() -> Vec<std::ffi::c_long> {
    B.insert(KEY);
    B.clear();
    let mut calls = calls_during(|| expect_collection(None));
    calls.retain(|&call| call != libc::SYS_clock_gettime);
    calls
}

fn sleepers() {
    // How many times the sleeper is woken.
    let (proc, version, wakings) = one_of(&[
        (Proc::Own, (5, 15), 0),
        (Proc::Outer(500), (6, 1), 0),
        (Proc::NotDumpable, (5, 16), 0),
        (Proc::NotDumpable, (6, 1), 0),
        (Proc::NotDumpable, (5, 15), 1),
        (Proc::Absent, (6, 1), 1),
    ]);
    let has_input = proc != Proc::Own || one_of(&[true, false]);
    set_up(|setting| {
        use_signals(setting);
        (setting.proc, setting.version, setting.has_standard_input) = (proc, version, has_input);
    });
    A.insert(KEY);
    let state = one_of(&[State::Asleep(DONE), State::Stopped(DONE)][..2 - wakings]);
    start_reader(move || schedule::block(state));
    A.clear();
    race(if has_input { FAULTS } else { &[] });
    expect_collection(None);
    race(&[]);
    let is_spared = with(|world| world.threads[1].wakings) == wakings;
    expect_undisturbed(is_spared, Harmless, "A sleeper was woken for nothing, or was not asked.");
    expect_undisturbed(
        collect_again().is_empty(),
        Harmless,
        "An idle thread costs each collection.",
    );
    post(DONE);
    finish();
}

fn sleeper_wakes() {
    set_up(use_signals);
    A.insert(KEY);
    B.insert(KEY);
    start_reader(|| {
        schedule::block(State::Asleep(GO));
        A.get(KEY);
    });
    spawn("waker", || with(|world| world.flags |= GO));
    race(SCHEDULES);
    B.clear();
    collect();
    schedule::give_way();
    clear_and_reuse();
    finish();
}

/// `/proc` says that a thread sleeps, but it is on its CPU, or is another thread.
fn false_sleepers() {
    let (proc, version) = one_of(&[
        (Proc::Own, (6, 1)),
        (Proc::NotDumpable, (6, 1)),
        (Proc::NotDumpable, (4, 19)),
        (Proc::Outer(1), (6, 1)),
    ]);
    set_up(|s| (s.variable, s.proc, s.version) = (b"signal", proc, version));
    A.insert(KEY);
    start_reader(|| schedule::block(State::Dozing(DONE)));
    spawn("sleeper", || schedule::block(State::Asleep(DONE)));
    schedule::give_way();
    // `/proc` is mounted afresh, and the id that the reader had there is now the sleeper's.
    with(|world| world.setting.proc = if proc == Proc::Outer(1) { Proc::Own } else { proc });
    A.clear();
    expect_collection(None);
    let was_asked = with(|world| world.signals_sent) == 1;
    expect(was_asked, NoUseAfterFree, "A thread that may be running was taken to be asleep.");
    post(DONE);
    finish();
}

fn bystanders() {
    set_up(use_signals);
    spawn("blocker", || {
        with_me(|me| me.blocked = u64::MAX);
        spin_until(DONE);
    });
    spawn("sleeper", || schedule::block(State::Asleep(DONE)));
    schedule::give_way();
    A.insert(KEY);
    A.expect_hit(KEY);
    expect(collect_again().is_empty(), Harmless, "Threads that never look up cost a collection.");
    expect(calls_during(|| A.expect_hit(KEY)).is_empty(), Harmless, "A lookup made a call.");
    post(DONE);
    finish();
}

fn exempt_reader() {
    set_up(use_signals);
    let has_read = one_of(&[false, true]);
    has_read.then(|| A.insert(KEY));
    spawn("reader", move || {
        has_read.then(|| A.get(KEY));
        with_me(|me| me.blocked = u64::MAX << 32);
        Library::declare_never_reads();
        expect(!is_marked() && readers().is_empty(), Frees, "A declaration had no effect.");
        post(READY);
        spin_until(GO);
        A.get(KEY);
    });
    spin_until(READY);
    A.insert(KEY);
    post(GO);
    race(ANYTHING);
    schedule::give_way();
    clear_and_reuse();
    finish();
}

/// A thread gets the id of one that has exited, as a collector or a newcomer finds that out.
fn heir() {
    let proc = one_of(&[Proc::Own, Proc::Absent]);
    set_up(|setting| (setting.variable, setting.proc) = (b"signal", proc));
    A.insert(KEY);
    B.insert(KEY);
    let id = start_reader(one_of(&[|| (), Library::declare_never_reads]));
    join_all();
    spawn("maker", move || {
        spawn_as("heir", id, || _ = A.get(KEY));
    });
    race(SCHEDULES);
    one_of(&[|| _ = (B.clear(), collect()), || _ = B.get(KEY)])();
    schedule::give_way();
    clear_and_reuse();
    finish();
}

fn exited_main() {
    set_up(use_signals);
    A.insert(KEY);
    A.get(KEY);
    spawn("survivor", || {
        finish();
        let has_stack = with(|world| {
            let stack = world.threads[0].given_stack.start;
            world.mappings.iter().any(|mapping| mapping.range.contains(&stack))
        });
        expect(!has_stack, Frees, "An exited main thread keeps its signal stack.");
    });
    with_me(|me| me.state = State::Zombie);
}

fn seats_run_out() {
    set_up(use_signals);
    A.insert(KEY);
    for id in [2000, 2004, 2008, 2012] {
        spawn_as("seated", id, || {
            expect(is_marked(), Harmless, "A thread got no seat, though one was free.");
            spin_until(GO);
            expect(is_marked(), Harmless, "A thread lost its seat.");
        });
    }
    schedule::give_way();
    expect(!is_marked(), NoUseAfterFree, "Five threads have four seats.");
    A.expect_hit(KEY);
    collect_again();
    post(GO);
    join_all();
    expect((0..3).any(|_| is_marked()), Harmless, "The seats of exited threads are not reused.");
    finish();
}

fn rivals_for_a_seat() {
    set_up(use_signals);
    A.insert(KEY);
    spawn_as("leaver", 2000, || _ = A.get(KEY));
    join_all();
    for (name, id, flag) in [("reader", 2004, READY), ("rival", 2008, HELD)] {
        spawn_as(name, id, move || {
            with_me(|me| me.has_tiny_stack = true);
            A.expect_hit(KEY);
            post(flag);
            spin_until(DONE);
        });
    }
    race(SCHEDULES);
    [READY, HELD].into_iter().for_each(spin_until);
    race(&[]);
    collect_again();
    post(DONE);
    finish();
}

/// The C library keeps something else where the id should be, the same in every thread.
fn ids_are_elsewhere() {
    set_up(|setting| (setting.variable, setting.records_ids) = (b"signal", false));
    A.insert(KEY);
    spawn("reader", || _ = A.get(KEY));
    race(SCHEDULES);
    schedule::give_way();
    clear_and_reuse();
    finish();
}

/// With no collection, newcomers alone must clear up after those who have left.
fn churn() {
    set_up(use_signals);
    A.insert(KEY);
    let step = one_of(&[1, 23, -23]);
    let stacks =
        || with(|world| world.mappings.iter().filter(|m| m.range.len() >= 128 << 10).count());
    let before = stacks();
    A.expect_hit(KEY);
    for index in 0..10 {
        spawn_as("passer", 5000 + step * index, || A.expect_hit(KEY));
        join_all();
        expect(stacks() - before <= 4, Frees, "The stacks of exited threads pile up.");
    }
    collect_again();
    expect(readers() == [1000], Frees, "Exited threads are still listed after a collection.");
    finish();
}

/// Newcomers go through the seats in turn, and so get past those that stay to one that has left.
fn sweep() {
    set_up(use_signals);
    A.insert(KEY);
    let stay = |id| {
        spawn_as("stayer", id, || {
            A.expect_hit(KEY);
            spin_until(DONE);
        });
        schedule::give_way();
    };
    [2048, 2049, 2050, 2051, 2052].into_iter().for_each(stay);
    spawn_as("leaver", 2053, || A.expect_hit(KEY));
    schedule::give_way();
    [2054, 2055, 2056].into_iter().for_each(stay);
    expect(!readers().contains(&2053), Frees, "No newcomer reached the seat of one that left.");
    post(DONE);
    finish();
}

fn many_seats() {
    set_up(use_signals);
    A.insert(KEY);
    let ids = [2048, 2048 + 63, 2048 + 64, 2048 + 65, 2048 + 130, 2048 + 255, 2048 + 511];
    for id in ids {
        spawn_as("reader", id, || {
            A.expect_hit(KEY);
            spin_until(DONE);
        });
    }
    schedule::give_way();
    let mut listed = readers();
    listed.sort_unstable();
    expect(listed == ids, NoUseAfterFree, &format!("The threads listed are {listed:?}."));
    collect_again();
    let sent = with(|world| world.signals_sent);
    expect(sent == ids.len() && readers().is_empty(), Frees, "Each was not asked just once.");
    post(DONE);
    finish();
}
