//! The first use, and the choice of back end.

use cache_core::seam::{Gate, Readers, Threads, atom};
use cache_core::{Backend, Error, Reason, Reclaim};
use suite_common::report::Property::{Frees, Harmless, Publishes};

use super::{Scenario, scenario};
use crate::kernel::act::*;
use crate::kernel::machine::{Barrier, RSEQ_AREA, with, with_me};

pub const SCENARIOS: &[Scenario] = &[
    scenario("first-use", &["faults", "frees", "waits"], first_use),
    scenario("first-use-is-cheap", &[], first_use_is_cheap),
    scenario("without-rseq", &["frees"], without_rseq),
    scenario("wishes", &["deferrals"], wishes),
    scenario("rival-wishes", &["frees"], rival_wishes),
    scenario("thread-sanitizer", &["frees"], thread_sanitizer),
];

fn first_use() {
    set_up(each_back_end());
    race(ANYTHING);
    spawn("rival", || {
        B.insert(KEY).then(|| B.expect_hit(KEY));
    });
    A.insert(KEY).then(|| A.expect_hit(KEY));
    finish();
}

fn first_use_is_cheap() {
    set_up(|setting| setting.barrier = one_of(&[Barrier::Sound, Barrier::Forgetful]));
    let (has_threads, was_registered) = (one_of(&[false, true]), one_of(&[false, true]));
    with(|world| (world.has_had_threads, world.is_registered) = (has_threads, was_registered));
    let calls = calls_during(|| _ = A.insert(KEY));
    let is_slow =
        |call| [libc::SYS_clone, libc::SYS_clock_nanosleep, libc::SYS_futex].contains(call);
    let has_waited = calls.iter().any(is_slow) || with(|w| w.counters.contains(&"grace_periods"));
    expect(!has_waited, Harmless, "The first insert waited, or started a thread.");
    expect(Library::backend() == Ok(Backend::Rseq), Frees, "rseq works, and was not chosen.");
    let is_registered = with(|world| world.is_registered);
    expect(is_registered || has_threads, Harmless, "It put off a registration that was cheap.");

    let calls = calls_during(|| (0..2).for_each(|_| _ = (A.insert(KEY), A.get(KEY))));
    expect(calls.is_empty(), Harmless, "An insert or a lookup made a needless system call.");
    finish();
    let has_helped = with(|world| world.counters.contains(&"helpers"));
    expect(has_helped == has_threads, Harmless, "Only a process with threads gets a helper.");
}

fn without_rseq() {
    let lacks: [(&str, Quirk); 10] = [
        ("does not register", |setting| setting.rseq = None),
        ("turned off", |setting| setting.rseq = Some((RSEQ_AREA, 0))),
        ("turned off", |setting| setting.rseq = Some((RSEQ_AREA, 15))),
        // As the C library leaves `cpu_id` if the kernel never took the area.
        ("turned off", |_| with_me(|me| me.descriptor[2] = atom(usize::MAX << 32))),
        ("refuses", |setting| setting.barrier = Barrier::Missing),
        ("refuses", |_| filter(libc::SYS_membarrier, -libc::ENOSYS as isize)),
        ("refuses", |_| filter(libc::SYS_membarrier, -libc::EPERM as isize)),
        ("refuses", |_| filter(libc::SYS_membarrier, -libc::EINVAL as isize)),
        ("does nothing", |_| filter(libc::SYS_membarrier, 0)),
        ("does nothing", |setting| setting.barrier = Barrier::Faked),
    ];
    let (why, lack) = one_of(&lacks);
    set_up(lack);
    with(|world| world.has_had_fault = false);
    let refusal = Library::configure(Reclaim::Rseq).map_err(|error| error.to_string());
    let is_explained = refusal.as_ref().is_err_and(|text| text.contains(why));
    expect(is_explained, Frees, &format!("Demanding rseq gave {refusal:?}, without \"{why}\"."));

    if one_of(&[false, true]) {
        with(|world| world.setting.variable = b"rseq");
        A.insert(KEY);
        A.expect_hit(KEY);
        A.clear();
        let obstacle = collect().map(|obstacle| obstacle.to_string());
        return expect(obstacle == refusal.err(), Frees, "A collection gave another reason.");
    }
    A.insert(KEY);
    expect(Library::backend() == Ok(Backend::Signal), Frees, "It chose rseq, which is lacking.");
    finish();
}

fn wishes() {
    use Backend::{Rseq, Signal};
    use Error::{AlreadyStarted, BadEnvironment, SignalUnavailable};
    let wishes: [(&[u8], Result<Backend, Error>); 14] = [
        (b"auto", Ok(Rseq)),
        (b"rseq", Ok(Rseq)),
        (b"signal", Ok(Signal)),
        (b"signal:31", Err(SignalUnavailable(31))),
        (b"signal:30", Ok(Signal)),
        (b"signal:32", Err(SignalUnavailable(32))),
        (b"signal:40", Ok(Signal)),
        (b"signal:41", Err(SignalUnavailable(41))),
        (b"signal:9", Err(SignalUnavailable(9))),
        (b"signal:11", Err(SignalUnavailable(11))),
        (b"signal:-3", Err(SignalUnavailable(-3))),
        (b"signal:0", Err(SignalUnavailable(0))),
        (b"sginal", Err(BadEnvironment)),
        (b"\xff", Err(BadEnvironment)),
    ];
    let (variable, expected) = one_of(&wishes);
    set_up(|setting| (setting.variable, setting.rseq) = (variable, Some((RSEQ_AREA, 16))));
    with(|world| world.actions.push((41, [libc::SIG_IGN, 0, 0, 0])));
    expect(A.get(KEY).is_none() && Library::gate() == Gate::CLOSED, Frees, "A lookup chose.");
    A.insert(KEY);
    A.expect_hit(KEY);
    let chosen = Library::backend();
    expect(chosen == expected, Frees, &format!("It chose {chosen:?}, and not {expected:?}."));
    for (wish, is_met) in [
        (Reclaim::Auto, expected.is_ok()),
        (Reclaim::Rseq, expected == Ok(Rseq)),
        (Reclaim::Signal(None), expected == Ok(Signal)),
        (Reclaim::Signal(Some(40)), variable == b"signal:40"),
    ] {
        let fitting = if is_met { expected } else { Err(AlreadyStarted) };
        expect(
            Library::configure(wish) == fitting,
            Frees,
            &format!("{wish:?} was answered wrongly."),
        );
    }
    A.clear();
    expect_collection(expected.err().map(Reason::NoBackend));
}

fn rival_wishes() {
    set_up(|_| ());
    race(SCHEDULES);
    let wish = |wish| {
        let backend = Library::configure(wish).or_else(|_| Library::backend());
        A.insert(KEY);
        let is_marked = Library::gate() == Gate::MARKED;
        let agrees = backend == Library::backend() && is_marked == (backend == Ok(Backend::Signal));
        expect(agrees, Frees, "Readers and collectors disagree about the back end.");
    };
    spawn("rival", move || wish(Reclaim::Signal(Some(40))));
    spawn("bystander", || {
        Library::start();
        expect(Library::backend().is_ok(), Frees, "The gate is open, with no back end.");
    });
    wish(Reclaim::Rseq);
    finish();
}

fn thread_sanitizer() {
    set_up(each_back_end());
    with(|world| (world.setting.is_watched, world.has_had_threads) = (true, true));
    let shown = || with(|world| std::mem::take(&mut world.shown));
    A.insert(KEY);
    let cache = std::ptr::from_ref(A.raw()).addr();
    let is_told = shown() == [(cache, true), (cache, false)]
        && A.get(KEY).is_some()
        && shown() == [(cache, false)]
        && A.get(KEY + 16).is_none()
        && shown().is_empty();
    expect(is_told, Publishes, "ThreadSanitizer was not told of just the inserts and the hits.");
    spawn("reader", || _ = A.get(KEY));
    race(SCHEDULES);
    crate::kernel::machine::schedule::give_way();
    clear_and_reuse();
    finish();
    let has_helped = with(|world| world.counters.contains(&"helpers"));
    expect(!has_helped, Harmless, "It started a thread that ThreadSanitizer does not know.");
}
