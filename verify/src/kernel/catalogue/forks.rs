//! A fork at any step of another thread. The child must be able to go on.

use cache_core::seam::{Memory, Outcome, Readers, Threads};
use suite_common::report::Property::{Frees, Harmless, Terminates};

use super::{Scenario, scenario};
use crate::kernel::act::*;
use crate::kernel::machine::{Kind, schedule, with, with_me};

const SWITCHES: &[Kind] = &[Kind::Switch];

pub const SCENARIOS: &[Scenario] = &[
    scenario("fork-vs-first-use", &["frees"], fork_vs_first_use),
    scenario("fork-vs-writer", &["frees"], fork_vs_writer),
    scenario("fork-vs-collector", &["frees", "helpers"], fork_vs_collector),
    scenario("fork-vs-readers", &["frees", "counted_reads"], fork_vs_readers),
    scenario("rivals-in-a-child", &["frees", "waits"], rivals_in_a_child),
    scenario("fork-keeps-what-is-whole", &["frees"], keeps_what_is_whole),
    scenario("fork-drops-what-is-torn", &["frees"], drops_what_is_torn),
    scenario("fork-survivor", &["frees", "signals"], survivor),
];

/// With a page that a fork wipes, and with a `madvise` that fails or does nothing.
fn each_way_to_see_a_fork() {
    if let Some(result) = one_of(&[None, Some(0), Some(-libc::EINVAL as isize)]) {
        with(|world| world.filters.push((libc::SYS_madvise, result)));
    }
}

fn fork_during(work: fn()) {
    spawn("other", work);
    race(SWITCHES);
    schedule::give_way();
    race(&[]);
    fork();
    finish();
}

fn fork_beside_a_holder() {
    spawn("holder", || {
        let _guard = Library::lock();
        spin_until(DONE);
    });
    schedule::give_way();
    fork();
}

fn fork_vs_first_use() {
    set_up(each_back_end());
    each_way_to_see_a_fork();
    fork_during(|| _ = A.insert(KEY));
}

fn fork_vs_writer() {
    set_up(|_| ());
    each_way_to_see_a_fork();
    A.insert(KEY);
    B.insert(KEY);
    B.clear();
    collect();
    fork_during(|| {
        (1..4).for_each(|index| _ = A.insert(KEY + 16 * index));
        A.clear();
    });
}

fn fork_vs_collector() {
    set_up(each_back_end());
    // Writers then collect by themselves.
    Library::lock().threshold = 1;
    A.insert(KEY);
    A.get(KEY);
    fork_during(|| A.clear());
    A.insert(KEY);
    A.clear();
    let kept = Library::statistics().garbage_bytes;
    expect(kept == 0, Frees, "The child's writers wait for a collector that it lacks.");
}

fn fork_vs_readers() {
    set_up(use_signals);
    each_way_to_see_a_fork();
    A.insert(KEY);
    fork_during(one_of(&[
        || _ = A.get(KEY),
        || {
            Library::declare_never_reads();
            A.get(KEY);
        },
    ]));
}

/// Two of the child's threads find the lock held by a thread that it lacks, and then it forks again.
fn rivals_in_a_child() {
    set_up(|_| ());
    each_way_to_see_a_fork();
    A.insert(KEY);
    for is_last in [false, true] {
        fork_beside_a_holder();
        if is_last {
            spawn("rival", || _ = A.insert(KEY + 16));
            race(SCHEDULES);
            A.insert(KEY + 32);
        }
    }
    finish();
}

fn keeps_what_is_whole() {
    set_up(each_back_end());
    each_way_to_see_a_fork();
    A.insert(KEY);
    B.insert(KEY);
    B.clear();
    let (garbage, generation) = (Library::statistics().garbage_bytes, Library::generation());
    fork();
    A.expect_hit(KEY);
    let is_whole = Library::statistics().garbage_bytes == garbage;
    expect(is_whole, Frees, "A child lost garbage that no writer was changing.");
    let now = Library::generation();
    filter(libc::SYS_getpid, one_of(&[0, -1]));
    let is_steady = now != generation && Library::generation() == now;
    expect(is_steady, Terminates, "A process's generation is its parent's, or changes.");
    with(|world| {
        world.filters.pop();
        world.has_had_fault = false;
    });
    finish();
}

/// A real fork also falls between plain stores, where the model's cannot. So no list may be trusted.
fn drops_what_is_torn() {
    set_up(|_| ());
    each_way_to_see_a_fork();
    for cache in [A, B] {
        cache.insert(KEY);
    }
    A.clear();
    collect();
    B.clear();
    fork_beside_a_holder();
    expect(Library::statistics().garbage_bytes == 0, Harmless, "A child kept a torn garbage list.");
    let is_mapped = calls_during(|| _ = A.insert(KEY)).contains(&libc::SYS_mmap);
    expect(is_mapped, Harmless, "A child took a table from a torn pool.");
    finish();
}

/// The thread that forks keeps its signal stack and its declaration, under a new id.
fn survivor() {
    set_up(use_signals);
    A.insert(KEY);
    let (is_exempt, is_other_exempt) = one_of(&[(false, false), (true, false), (false, true)]);
    spawn("other", move || is_other_exempt.then(Library::declare_never_reads).unwrap_or(()));
    join_all();
    with_me(|me| me.has_tiny_stack = true);
    A.expect_hit(KEY);
    is_exempt.then(Library::declare_never_reads);
    let pointers = with(|world| [0, 1].map(|index| world.threads[index].pointer()));
    fork();

    spawn("newcomer", move || {
        let is_marked = Library::marked(|| Outcome::Miss).is_some();
        let is_known = pointers.map(Library::made_latest_fork) == [true, false]
            && Library::current_thread() == with_me(|me| me.pointer());
        expect(is_marked && is_known, Harmless, "A new thread was taken for the one that forked.");
        B.insert(KEY);
        B.clear();
        expect_collection(None);
        post(READY);
        spin_until(GO);
        A.clear();
        expect_collection(None);
        post(DONE);
    });
    spin_until(READY);
    let is_marked = Library::marked(|| Outcome::Miss).is_some();
    expect(is_marked != is_exempt, Frees, "A declaration did not follow just its own thread.");
    post(GO);
    spin_until(DONE);
    finish();
    filter(libc::SYS_get_robust_list, 0);
    expect(
        !Library::made_latest_fork(Library::current_thread()),
        Harmless,
        "It guessed who forked.",
    );
}
