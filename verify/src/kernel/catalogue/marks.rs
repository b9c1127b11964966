//! Handlers of the host's on top of a lookup, which stay, look up, jump out or switch stacks.

use std::cell::Cell;
use std::time::Duration;

use cache_core::Reason;
use cache_core::seam::{Outcome, Readers, TableAllocator};
use suite_common::report::Property::{Frees, Harmless};

use super::signals::start_reader;
use super::{Scenario, scenario};
use crate::kernel::act::*;
use crate::kernel::machine::{State, bit, schedule, with, with_me};

pub const SCENARIOS: &[Scenario] = &[
    scenario("buried-reader", &["host_handlers", "deferrals", "faults"], buried),
    scenario("buried-anywhere", &["host_handlers", "deferrals", "counted_reads"], buried_anywhere),
    scenario("stopped-reader", &["frees", "deferrals"], stopped),
    scenario("jump-out", &["host_handlers", "frees"], jump_out),
    scenario("jump-out-of-the-slow-path", &["counted_reads"], jump_out_of_the_slow_path),
    scenario("mark-that-stays", &["deferrals", "frees"], mark_that_stays),
    scenario("switched-stacks", &["host_handlers", "frees"], switched_stacks),
];

thread_local!(static SEQUEL: Cell<fn()> = const { Cell::new(|| ()) });

fn hold(state: State) {
    post(HELD);
    schedule::block(state);
}

/// Starts a reader whose second lookup gets this handler, and waits until that posts `HELD`.
fn interrupt_reader(handler: fn()) {
    A.insert(KEY);
    start_reader(move || {
        with_me(|me| me.handler = Some(handler));
        A.get(KEY);
    });
    spin_until(HELD);
}

/// Moves the thread to an alternate stack that lies above its lookup, or puts that lookup on one.
fn split_stacks(is_handler_there: bool) {
    with_me(|me| {
        let start = if is_handler_there { me.frame.mark + (1 << 20) } else { me.frame.mark - 8192 };
        me.alternate_stack = start..start + 16384;
        me.frame.height = if is_handler_there { (1 << 20) + 8192 } else { -(1 << 20) };
    });
}

fn buried() {
    set_up(use_signals);
    interrupt_reader(one_of(&[
        || hold(State::Spinning(GO)),
        || hold(State::Asleep(GO)),
        || hold(State::Stopped(GO)),
        || {
            with_me(|me| me.blocked = u64::MAX);
            hold(State::Asleep(GO));
        },
        || {
            with_me(|me| me.frame.height = -800);
            hold(State::Spinning(GO));
        },
        || {
            split_stacks(true);
            hold(State::Spinning(GO));
        },
        || {
            A.expect_hit(KEY);
            hold(State::Spinning(GO));
        },
        || {
            Library::declare_never_reads();
            hold(State::Spinning(GO));
        },
    ]));
    A.clear();
    race(FAULTS);
    expect_collection(Some(Reason::ReaderUnderHandler));
    race(&[]);
    B.insert(KEY);
    post(GO);
    finish();
}

/// The handler comes at any step of a lookup, the thread's first among them.
fn buried_anywhere() {
    set_up(use_signals);
    A.insert(KEY);
    let is_first = one_of(&[false, true]);
    let handler: fn() = one_of(&[
        || hold(State::Spinning(GO)),
        || hold(State::Asleep(GO)),
        || {
            A.get(KEY);
            hold(State::Spinning(GO));
        },
    ]);
    spawn("reader", move || {
        (!is_first).then(|| A.get(KEY));
        with_me(|me| me.handler = Some(handler));
        race(&[crate::kernel::machine::Kind::Handler]);
        A.get(KEY);
        post(HELD);
    });
    spin_until(HELD);
    // A second table, for a reader that was passed over before it had loaded one.
    B.insert(KEY);
    B.clear();
    collect();
    post(GO);
    race(SCHEDULES);
    schedule::give_way();
    clear_and_reuse();
    finish();
}

/// A reader is held off its CPU in its range, and goes on just as the collector looks.
fn stopped() {
    set_up(use_signals);
    spawn("debugger", || {
        spin_until(DONE);
        // Nothing that the reader then does is ordered by this.
        with(|world| world.flags |= GO);
    });
    A.insert(KEY);
    start_reader(|| {
        with_me(|me| me.handler = Some(|| hold(State::Stopped(GO))));
        A.probe_once(KEY);
    });
    spin_until(HELD);
    A.clear();
    let calls = calls_during(|| _ = collect_within(Duration::ZERO));
    expect(!calls.contains(&libc::SYS_tgkill), Harmless, "It signalled a thread that is stopped.");
    post(DONE);
    race(SCHEDULES);
    collect();
    B.insert(KEY);
    finish();
}

/// After a `longjmp`, with the stack pointer so far above the mark, and its word as given.
fn land(height: isize, contents: Option<Option<usize>>) {
    with_me(|me| {
        (me.frame.height, me.frame.contents) = (height, contents.unwrap_or(me.frame.contents))
    });
}

fn jump() {
    with_me(|me| (me.blocked, me.is_looking_up) = (0, false));
    schedule::jump(SEQUEL.get())
}

fn jump_out() {
    set_up(use_signals);
    SEQUEL.set(one_of(&[
        || {
            land(4096, None);
            hold(State::Spinning(GO));
        },
        || {
            land(4096, None);
            hold(State::Asleep(GO));
        },
        || {
            land(0, None);
            hold(State::Spinning(GO));
        },
        || {
            land(-700, None);
            hold(State::Spinning(GO));
        },
        || {
            land(-4096, Some(Some(7)));
            hold(State::Asleep(GO));
        },
        || {
            land(-4096, Some(None));
            hold(State::Spinning(GO));
        },
        || {
            split_stacks(false);
            hold(State::Spinning(GO));
        },
        || {
            let is_marked = Library::marked(|| Outcome::Miss).is_some();
            expect(is_marked, Harmless, "A stale mark keeps its thread on the slow path.");
            hold(State::Stopped(GO));
        },
        || {
            land(-4096, None);
            A.clear();
            expect_collection(None);
            hold(State::Stopped(GO));
        },
    ]));
    interrupt_reader(jump);
    A.insert(KEY);
    A.clear();
    expect_collection(None);

    // A mark that is plainly dead is dropped for good.
    let (height, wakings) = with(|world| (world.threads[1].frame.height, world.signals_sent));
    A.insert(KEY);
    A.clear();
    expect_collection(None);
    let is_spared = with(|world| world.signals_sent) == wakings || (-768..=768).contains(&height);
    expect(is_spared, Harmless, "A thread is asked again and again about a stale mark.");
    post(GO);
    finish();
}

fn jump_out_of_the_slow_path() {
    set_up(use_signals);
    SEQUEL.set(|| ());
    A.insert(KEY);
    spawn("reader", || {
        Library::declare_never_reads();
        with_me(|me| me.handler = Some(jump));
        race(SCHEDULES);
        A.get(KEY);
    });
    finish();
}

/// A dead frame lies untouched beneath live ones, or a handler never returns.
fn mark_that_stays() {
    set_up(use_signals);
    let has_own_allocator = one_of(&[false, true]);
    if has_own_allocator {
        let allocate = |layout| {
            thread_local!(static TABLE: [Cell<u128>; 32] = const { [const { Cell::new(0) }; _] });
            assert!(std::alloc::Layout::size(&layout) <= 512);
            TABLE.with(|table| {
                table.iter().for_each(|word| word.set(0));
                table.as_ptr()
            }) as *mut u8
        };
        // SAFETY: this scenario makes one table.
        let set = || unsafe {
            Library::set_table_allocator(TableAllocator { allocate, free: |_, _| () })
        };
        expect(set(), Frees, "An allocator was refused in good time.");
    }
    with(|world| world.setting.is_out_of_scope = true);
    interrupt_reader(one_of(&[
        || hold(State::Spinning(GO)),
        || {
            with_me(|me| me.blocked |= bit(libc::SIGURG));
            hold(State::Asleep(GO));
        },
    ]));
    A.clear();
    for (passed, is_kept) in [(0, true), (200, true), (100, has_own_allocator)] {
        with(|world| world.now += Duration::from_millis(passed));
        expect_collection(is_kept.then_some(Reason::ReaderUnderHandler));
    }
    post(GO);
    if !has_own_allocator {
        B.insert(KEY);
        finish();
    }
}

/// The lookup only looks gone, and reads a table that another cache has. It must discard that.
fn switched_stacks() {
    set_up(|setting| (setting.variable, setting.is_out_of_scope) = (b"signal", true));
    interrupt_reader(one_of(&[
        || {
            land(1 << 20, None);
            hold(State::Spinning(GO));
        },
        // Its seat is awake again when the lookup goes on.
        || {
            land(1 << 20, None);
            hold(State::Spinning(GO));
            B.get(KEY);
        },
        || {
            land(64, None);
            hold(State::Spinning(GO));
        },
        || {
            A.clear();
            expect_collection(None);
            hold(State::Stopped(GO));
        },
    ]));
    race(SCHEDULES);
    A.clear();
    collect();
    B.insert(KEY);
    post(GO);
    finish();
}
