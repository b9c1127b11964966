//! The rseq back end, on kernels that restart readers and on those that only say so.

use cache_core::Reason;
use cache_core::seam::{Memory, atom};
use suite_common::report::Property::{Frees, Harmless};

use super::{Scenario, scenario};
use crate::kernel::act::*;
use crate::kernel::machine::{Barrier, State, schedule, with, with_me};

pub const SCENARIOS: &[Scenario] = &[
    scenario("barrier-vs-read", &["restarts", "faults", "frees"], barrier_vs_read),
    scenario("trial", &["helpers", "faults", "frees"], trial),
    scenario("trial-in-awkward-hosts", &["helpers", "frees"], awkward_hosts),
    scenario("rival-trials", &["helpers", "frees"], rival_trials),
    scenario("barrier-restarts-nobody", &["deferrals"], restarts_nobody),
    scenario("trial-is-always-preempted", &["deferrals"], always_preempted),
    scenario("helper-starves", &["deferrals", "frees"], helper_starves),
    scenario("registration-lost", &["frees"], registration_lost),
];

fn helpers() -> usize {
    with(|world| world.threads.iter().filter(|thread| thread.name == "helper").count())
}

/// Leaves some garbage in a process that has had threads, with no trial held yet.
fn make_garbage() {
    with(|world| world.has_had_threads = true);
    A.insert(KEY);
    A.clear();
}

fn barrier_vs_read() {
    set_up(|_| ());
    make_garbage();
    expect_collection(None);
    A.insert(KEY);
    spawn("reader", || _ = A.get(KEY));
    race(ANYTHING);
    schedule::give_way();
    clear_and_reuse();
    let restarts = with(|world| world.counters.contains(&"restarts"));
    join_all();
    race(&[]);
    let is_counted = !restarts || Library::statistics().restarts != 0;
    expect(is_counted, Frees, "A restart is missing from the statistics.");
    finish();
}

fn trial() {
    set_up(|_| ());
    make_garbage();
    race(ANYTHING);
    collect();
    race(&[]);
    finish();
    expect_undisturbed(helpers() == 1, Harmless, "The trial was not held just once.");
}

fn awkward_hosts() {
    let hosts: [(usize, Quirk); 7] = [
        (1, |_| ()),
        (1, |setting| setting.has_one_cpu = true),
        (1, |setting| setting.is_traced = true),
        (1, |_| filter(libc::SYS_getrusage, 0)),
        (0, |_| filter(libc::SYS_clone, one_of(&[0, -libc::EAGAIN as isize]))),
        (0, |_| filter(libc::SYS_rt_sigprocmask, 0)),
        (0, |setting| {
            setting.version = one_of(&[(6, 19), (7, 0)]);
            filter(libc::SYS_clone, -libc::EAGAIN as isize);
        }),
    ];
    let (expected, host) = one_of(&hosts);
    set_up(host);
    let is_ordinary = is_undisturbed() && with(|world| !world.setting.is_traced);
    with(|world| world.has_had_fault = false);
    make_garbage();
    let calls = calls_during(|| expect_collection(None));
    let barriers = calls.iter().filter(|&&call| call == libc::SYS_membarrier).count();
    expect(!is_ordinary || barriers <= 12, Harmless, "The trial went on when it had its proof.");
    let is_alone = with(|world| world.threads.iter().filter(|t| t.is_alive()).count() == 1);
    expect(helpers() == expected && is_alone, Harmless, "A helper is missing, or was left behind.");
    finish();
}

fn rival_trials() {
    set_up(|_| ());
    make_garbage();
    spawn("rival", || _ = collect());
    race(SCHEDULES);
    collect();
    finish();
    expect(helpers() == 1, Harmless, "The trial was not held just once.");
}

fn restarts_nobody() {
    use Reason::{BarrierIneffective, BarrierUnproven};
    let hosts: [(Reason, Quirk); 9] = [
        (BarrierIneffective, |setting| setting.barrier = Barrier::Faked),
        (BarrierIneffective, |setting| {
            (setting.barrier, setting.is_traced) = (Barrier::Faked, true)
        }),
        (BarrierIneffective, |setting| setting.barrier = Barrier::NeverAborts),
        (BarrierIneffective, |s| (s.barrier, s.has_one_cpu) = (Barrier::NeverAborts, true)),
        // The first abort that the spinner meets is a preemption.
        (BarrierIneffective, |s| (s.barrier, s.preemptions) = (Barrier::Faked, 1)),
        (BarrierIneffective, |s| (s.barrier, s.stray_aborts) = (Barrier::Faked, 3)),
        (BarrierIneffective, |_| filter(libc::SYS_membarrier, 0)),
        (BarrierUnproven, |setting| {
            setting.barrier = Barrier::NeverAborts;
            filter(libc::SYS_clone, -libc::EAGAIN as isize);
        }),
        (BarrierUnproven, |setting| {
            setting.version = (6, 19);
            with_me(|me| me.descriptor[2] = atom(usize::MAX << 32));
            filter(libc::SYS_clone, -libc::EAGAIN as isize);
        }),
    ];
    let (reason, host) = one_of(&hosts);
    set_up(|_| ());
    make_garbage();
    let mut setting = with(|world| world.setting);
    host(&mut setting);
    with(|world| (world.setting, world.has_had_fault) = (setting, false));
    race(SCHEDULES);
    expect_collection(Some(reason));
    join_all();
    race(&[]);
    expect_collection(Some(reason));
    expect(helpers() <= 1, Harmless, "A trial that failed was held again.");
}

/// As beside a thread that wakes often. Those aborts say nothing of the barrier.
fn always_preempted() {
    set_up(|_| ());
    make_garbage();
    with(|world| (world.setting.barrier, world.setting.preemptions) = (Barrier::Faked, usize::MAX));
    expect_collection(Some(Reason::BarrierUnproven));
    with(|world| world.setting.preemptions = 0);
    expect_collection(Some(Reason::BarrierIneffective));
}

/// The helper's CPU is taken. That is no proof, and its stack must not go to a second helper.
fn helper_starves() {
    let preemptions = one_of(&[0, usize::MAX]);
    set_up(|setting| (setting.starves_helper, setting.preemptions) = (true, preemptions));
    make_garbage();
    let reason = collect_within(Default::default()).map(|obstacle| obstacle.reason);
    expect(reason == Some(Reason::BarrierUnproven), Frees, "It freed with no proof.");
    expect_collection(Some(Reason::BarrierUnproven));
    with(|world| {
        (world.setting.starves_helper, world.setting.preemptions) = (false, 0);
        world.threads[1].state = State::Running;
    });
    finish();
}

/// As after a checkpoint and restore.
fn registration_lost() {
    set_up(|_| ());
    let has_threads = one_of(&[false, true]);
    with(|world| world.has_had_threads = has_threads);
    A.insert(KEY);
    A.clear();
    expect_collection(None);
    with(|world| world.is_registered = false);
    finish();

    A.insert(KEY);
    A.clear();
    filter(libc::SYS_membarrier, -libc::EACCES as isize);
    let reason = collect().map(|obstacle| obstacle.reason);
    expect(
        reason == Some(Reason::BarrierFailed(libc::EACCES)),
        Frees,
        "A refusal went unreported.",
    );

    A.insert(KEY);
    Library::lock().threshold = 1;
    let tries = [(); 2].map(|()| calls_during(|| A.clear()).contains(&libc::SYS_membarrier));
    expect(tries == [true, false], Harmless, "Writers do not rest after a refusal.");
}
