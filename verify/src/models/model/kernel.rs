//! Threads, signals and `membarrier`, with only the ordering that Linux gives.
//!
//! No flag says "I am in the range", since that would order what the real reader does not. A
//! signal is noticed by its own thread between two steps, and the shipped verdict runs there.
//! An interrupt takes the thread's `cpu` lock, which nothing else contends for.

use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use cache_core::Backend;
use cache_core::seam::{Access, Position, Sighting, Site, Tid};

use super::memory::{self, Place};
use super::sync::{self, Checker, Held, Lock};
use super::world::{self, count, record};

pub const ROUND: usize = 0;

/// The kernel orders the sending of a signal before its delivery.
const SEND: Site = Site { name: "", access: Access::Add, ordering: Ordering::Release };
const RECEIVE: Site = Site { name: "", access: Access::Load, ordering: Ordering::Acquire };

/// How a thread differs from an ordinary one.
#[derive(Clone, Default)]
pub enum Habit {
    #[default]
    Ordinary,
    BlocksSignal,
    /// A signal may reach it any time after it was sent, and not just at its next step.
    SlowToHear,
    /// It answers in the same slot as the thread before it.
    SharesAnswerSlot,
    /// It declared that it never reads, and reads all the same.
    Exempt,
    /// A debugger restarts each of its sequences.
    SingleStepped,
    /// It starts during the race.
    Late,
    /// It exits during the race.
    Exits,
    /// Another handler interrupts its first lookup after so many loads, and runs this.
    Interrupted(usize, Arc<dyn Fn() + Send + Sync>),
}

/// An access that a planted bug has moved.
pub struct SetAside {
    pub place: Place,
    pub value: usize,
    pub site: Site,
    pub caller: Option<&'static Location<'static>>,
}

#[derive(Default)]
pub struct Task {
    pub name: &'static str,
    pub habit: Habit,
    /// Lookups under way: the mark.
    pub depth: usize,
    pub was_interrupted: bool,
    pub caller: Option<&'static Location<'static>>,
    pub set_aside: Vec<SetAside>,
    pub clock: Duration,
    writers_lock: Option<Held>,
    cpu: Option<Lock>,
    /// The atom that counts signals sent to it.
    mailbox: usize,
    handled: usize,
    asked_in_round: usize,
    is_asleep: bool,
    is_absent: bool,
}

impl Task {
    pub fn new(name: &'static str, habit: Habit) -> Self {
        Self {
            name,
            is_absent: matches!(habit, Habit::Late),
            is_asleep: true,
            habit,
            ..Self::default()
        }
    }
}

pub fn tid(index: usize) -> Tid {
    index as Tid + 1
}

fn with_task<R>(thread: Tid, use_it: impl FnOnce(&mut Task) -> R) -> R {
    world::with(|world| use_it(&mut world.tasks[thread as usize - 1]))
}

/// Hands the machine to a checker. Every thread is then running.
pub fn begin_race(checker: Checker) {
    world::with(|world| {
        let churns =
            world.tasks.iter().any(|task| matches!(task.habit, Habit::Late | Habit::Exits));
        world.task_list = churns.then(|| Lock::new(checker));
        world.writers_lock = Some(Lock::new(checker));
        for (index, task) in world.tasks.iter_mut().enumerate() {
            // Apart, so that a later thread finds an earlier one's unfinished collection due.
            task.clock = Duration::from_secs(100 * index as u64);
            task.cpu = world.backend.map(|_| Lock::new(checker));
            task.mailbox = world.memory.add_words(None, 1, 0);
            task.is_asleep = false;
        }
        world.memory.watch(Some(checker));
        world.checker = Some(checker);
    });
}

/// Takes it back, once the threads are joined. The first goes on, as an ordinary one.
pub fn end_race() {
    sync::become_thread(0);
    world::with(|world| {
        (world.checker, world.task_list, world.writers_lock) = (None, None, None);
        world.memory.watch(None);
        for task in &mut world.tasks {
            (task.cpu, task.habit, task.is_asleep, task.is_absent) =
                (None, Habit::Ordinary, true, false);
        }
    });
}

pub fn start_thread() {
    if world::with(|world| world.me().is_absent) {
        set_absent(false, "starts");
    }
}

/// A thread that stays awake answers no more signals, so nothing is freed from then on.
pub fn finish_thread(falls_asleep: bool) {
    if world::with(|world| matches!(world.me().habit, Habit::Exits)) {
        set_absent(true, "exits");
    } else if falls_asleep {
        set_asleep(true);
    }
}

fn set_absent(is_absent: bool, what: &str) {
    let _list = hold_task_list();
    world::with(|world| world.me().is_absent = is_absent);
    record("thread", false, |_| what.to_owned());
}

/// Sleeps in a system call, and wakes.
pub fn sleep() {
    set_asleep(true);
    record("thread", false, |_| "sleeps".to_owned());
    set_asleep(false);
    record("thread", false, |_| "wakes".to_owned());
}

fn set_asleep(is_asleep: bool) {
    if world::with(|world| world.backend == Some(Backend::Signal)) {
        let _cpu = hold_cpu(tid(sync::me()));
        world::with(|world| world.me().is_asleep = is_asleep);
    }
}

pub fn hold_cpu(thread: Tid) -> Option<Held> {
    with_task(thread, |task| task.cpu.clone()).map(|cpu| cpu.lock())
}

fn hold_task_list() -> Option<Held> {
    world::with(|world| world.task_list.clone()).map(|list| list.lock())
}

pub fn lock_writers() {
    let held = world::with(|world| world.writers_lock.clone()).map(|lock| lock.lock());
    world::with(|world| world.me().writers_lock = held);
}

pub fn unlock_writers() {
    drop(world::with(|world| world.me().writers_lock.take()));
}

pub fn wait() {
    count("waits");
    record("wait", false, |_| "for an initializer".to_owned());
    let mut held = world::with(|world| world.me().writers_lock.take());
    held.as_mut().expect("only a racing thread waits").wait();
    world::with(|world| world.me().writers_lock = held);
}

pub fn wake_all() {
    world::with(|world| world.writers_lock.clone()).inspect(|lock| lock.wake_all());
}

/// Interrupts every other thread. A reader that it finds in flight is restarted.
pub fn membarrier() {
    for other in (0..world::with(|world| world.tasks.len())).filter(|&index| index != sync::me()) {
        let _cpu = hold_cpu(tid(other));
        with_task(tid(other), |task| task.was_interrupted = true);
    }
    record("membarrier", false, |_| String::new());
}

/// A thread keeps its place in the roster, whoever comes and goes.
pub fn next_reader(cursor: &mut usize) -> Option<Tid> {
    let thread = living_threads().into_iter().find(|&thread| thread >= tid(*cursor))?;
    *cursor = thread as usize;
    Some(thread)
}

pub fn living_threads() -> Vec<Tid> {
    let _list = hold_task_list();
    let tasks = 0..world::with(|world| world.tasks.len());
    tasks.map(tid).filter(|&thread| !with_task(thread, |task| task.is_absent)).collect()
}

pub fn inspect(thread: Tid) -> Sighting {
    if thread == tid(sync::me()) {
        return Sighting::Still(with_task(thread, |task| task.depth));
    }
    let habit = with_task(thread, |task| task.habit.clone());
    if matches!(habit, Habit::Exempt)
        || matches!(habit, Habit::Exits) && !living_threads().contains(&thread)
    {
        return Sighting::Harmless;
    }
    let _cpu = hold_cpu(thread);
    let round = memory::latest(Place::Atom(ROUND));
    with_task(thread, |task| match habit {
        _ if task.is_asleep => Sighting::Still(task.depth),
        Habit::BlocksSignal => Sighting::BlocksSignal,
        // One signal a round is all that the model sends.
        _ if task.asked_in_round == round => Sighting::SignalPending,
        _ => Sighting::Reachable,
    })
}

pub fn send_signal(thread: Tid) {
    let round = memory::latest(Place::Atom(ROUND));
    let mailbox = with_task(thread, |task| {
        task.asked_in_round = round;
        task.mailbox
    });
    memory::add(mailbox, 1, SEND);
    record("signal", false, |world| world.tasks[thread as usize - 1].name.to_owned());
}

/// Runs the handler if a signal has come, and tells whether one had.
pub fn take_signal(position: Position) -> bool {
    let (is_racing, habit, mailbox, handled) = world::with(|world| {
        let is_racing = world.backend == Some(Backend::Signal) && world.checker.is_some();
        let me = world.me();
        (is_racing, me.habit.clone(), me.mailbox, me.handled)
    });
    let sent = match habit {
        _ if !is_racing => handled,
        Habit::BlocksSignal | Habit::Exempt => handled,
        // A load may be stale at every step, which multiplies the executions. An addition cannot.
        Habit::SlowToHear => memory::load(Place::Atom(mailbox), RECEIVE),
        _ => memory::add(mailbox, 0, RECEIVE),
    };
    if sent != handled {
        world::with(|world| world.me().handled = sent);
        run_handler(position);
    }
    sent != handled
}

pub fn run_handler(position: Position) {
    let (caller, depth) = world::with(|world| (world.me().caller.take(), world.me().depth));
    count(match (position, depth) {
        (Position::Leaving, _) => "samples_inside",
        (Position::Outside, 0) => "samples_outside",
        (Position::Outside, _) => "samples_beneath_handler",
    });
    let pc = if position == Position::Leaving { "inside" } else { "outside" };
    record("handler", false, |_| format!("PC {pc}, mark {depth}"));
    (world::hooks().answer)(tid(sync::me()), position, depth);
    world::with(|world| world.me().caller = caller);
}

/// Each pause uses up its share of a second, which is more than any collection waits.
pub fn pause() {
    let checker = world::with(|world| {
        let share = Duration::from_secs(1) / world.polls;
        world.me().clock += share;
        world.checker.filter(|_| world.polls > 1)
    });
    checker.inspect(|&checker| sync::give_way(checker));
}
