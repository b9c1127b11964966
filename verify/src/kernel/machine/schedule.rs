//! Threads taking turns. Each runs until it waits or yields, unless the search switches it out.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};

use cache_core::seam::{Atom, Tid, atom};
use corosensei::stack::{DefaultStack, Stack};
use corosensei::{Coroutine, CoroutineResult, Yielder};
use suite_common::report::Property;

use super::choices::{Choices, Departure, Kind};
use super::memory::{THREADS, poke};
use super::signals;
use super::state::{Barrier, Frame, RSEQ_AREA, State, Thread, World, with, with_me};

const LONGEST: usize = 60_000;
const STACK: usize = 256 << 10;
/// The CPU that the threads' rseq areas name. It is past the first word of a CPU set.
pub const CPU: usize = 67;

enum Request {
    Run(usize),
    /// The thread's frames are dropped unwound, and it goes on with this.
    Jump(fn()),
}

type Routine = Coroutine<(), Request, (), DefaultStack>;

thread_local! {
    static YIELDER: Cell<*const Yielder<(), Request>> = const { Cell::new(std::ptr::null()) };
    static NEWBORN: RefCell<Vec<Box<dyn FnOnce()>>> = const { RefCell::new(Vec::new()) };
    static STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

/// Runs one execution, with `main` as the first thread, and gives the world as that left it.
pub fn execute(
    orders: &[Departure],
    seats: usize,
    prepare: &dyn Fn(&mut World),
    main: fn(),
) -> World {
    World::begin(Choices { orders: orders.to_vec(), ..Choices::default() }, seats);
    with(prepare);
    spawn("main", with(|world| world.process_id), Box::new(main));
    let mut routines: Vec<Routine> = Vec::new();
    let mut next = Some(0);
    while let Some(thread) = next.filter(|_| with(|world| world.violation.is_none())) {
        routines.extend(NEWBORN.take().into_iter().map(routine));
        with(|world| world.running = thread);
        next = match routines[thread].resume(()) {
            CoroutineResult::Yield(Request::Run(other)) => Some(other),
            CoroutineResult::Yield(Request::Jump(rest)) => {
                // In this order, so that it gets the same stack.
                retire(routines.remove(thread));
                routines.insert(thread, routine(Box::new(rest)));
                Some(thread)
            }
            CoroutineResult::Return(()) => with(|world| {
                let me = world.me();
                me.state = if me.is_alive() { State::Gone } else { me.state };
                successor(world)
            }),
        };
    }
    NEWBORN.take();
    routines.into_iter().for_each(retire);
    World::end()
}

fn routine(body: Box<dyn FnOnce()>) -> Routine {
    let stack = STACKS.with_borrow_mut(Vec::pop);
    let stack = stack.unwrap_or_else(|| DefaultStack::new(STACK).expect("memory for a stack"));
    let extent = stack.limit().get()..stack.base().get();
    Coroutine::with_stack(stack, move |yielder, ()| {
        with_me(|me| me.stack = extent);
        YIELDER.set(yielder);
        if let Err(panic) = catch_unwind(AssertUnwindSafe(body)) {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
            with(|world| world.violate(Property::Harmless, format!("It panicked: {text}.")));
        }
    })
}

fn retire(mut routine: Routine) {
    // SAFETY: nothing outside a thread's stack refers to it, but for marks, which are only numbers.
    unsafe { routine.force_reset() };
    STACKS.with_borrow_mut(|stacks| stacks.push(routine.into_stack()));
}

fn request(request: Request) {
    let yielder = YIELDER.get();
    // SAFETY: it is the running coroutine's, which set it as it started or was last resumed.
    unsafe { &*yielder }.suspend(request);
    YIELDER.set(yielder);
}

/// Starts a thread, which sees its maker's past and inherits its signal mask.
pub fn spawn(name: &'static str, id: Tid, body: Box<dyn FnOnce()>) {
    with(|world| {
        assert!(world.threads.len() < THREADS, "the model has room for {THREADS} threads");
        let maker = world.threads.get(world.running);
        let thread = Thread {
            name,
            id,
            state: State::Running,
            clock: maker.map(|maker| maker.clock).unwrap_or_default(),
            due: Default::default(),
            blocked: maker.map_or(0, |maker| maker.blocked),
            pending: 0,
            wakings: 0,
            switches: 0,
            stack: 0..0,
            given_stack: 0..0,
            has_tiny_stack: false,
            alternate_stack: 0..0,
            frame: Frame::default(),
            handler: None,
            is_looking_up: false,
            is_in_marked_range: false,
            must_restart: false,
            holds_lock: false,
            is_apart: false,
            descriptor: Box::new([0, 0, CPU << 32, 0].map(atom)),
        };
        world.has_had_threads |= maker.is_some();
        world.threads.push(thread);
    });
    NEWBORN.with_borrow_mut(|newborn| newborn.push(body));
}

fn is_ready(world: &World, index: usize) -> bool {
    let thread = &world.threads[index];
    let is_signalled = thread.pending & !thread.blocked != 0;
    match thread.state {
        State::Running => true,
        State::Spinning(flag) | State::Dozing(flag) | State::Asleep(flag) => {
            is_signalled || world.flags & flag != 0
        }
        State::Stopped(flag) => world.flags & flag != 0,
        State::Waiting(_) => is_signalled,
        State::Joining => {
            is_signalled || world.threads.iter().filter(|t| t.is_alive()).count() == 1
        }
        State::Zombie | State::Gone => false,
    }
}

/// The other threads that could run, in their turns.
fn others(world: &World) -> impl Iterator<Item = usize> {
    let count = world.threads.len();
    (1..count).map(move |step| (world.running + step) % count).filter(|&i| is_ready(world, i))
}

/// With nothing else to run, a futex times out. Only a refused call may make that needful.
fn successor(world: &mut World) -> Option<usize> {
    let ready = others(world).next().or(Some(world.running).filter(|&me| is_ready(world, me)));
    if ready.is_some() || !world.threads.iter().any(Thread::is_alive) {
        return ready;
    }
    let waiter = world.threads.iter().position(|thread| matches!(thread.state, State::Waiting(_)));
    match waiter {
        Some(waiter) if world.has_had_fault => world.threads[waiter].state = State::Running,
        Some(_) => world.violate(Property::Terminates, "A thread waits, and none will wake it."),
        None => world.violate(Property::Terminates, "Every thread waits for another."),
    }
    waiter
}

/// The kernel's part when a thread leaves its CPU.
pub fn deschedule(world: &mut World) {
    let aborts = world.setting.barrier != Barrier::NeverAborts;
    let me = world.me();
    me.switches += 1;
    if aborts {
        me.must_restart |= !me.is_in_marked_range;
        // SAFETY: it is the `rseq_cs` field of the thread's descriptor.
        unsafe { poke(me.pointer() + RSEQ_AREA as usize + size_of::<Atom>(), 0) };
    }
}

fn switch_to(other: usize) {
    with(|world| {
        // Threads have a CPU each, but a helper starts on its maker's.
        let is_beside = |thread: &Thread| thread.name == "helper" && !thread.is_apart;
        if world.setting.has_one_cpu || is_beside(&world.threads[other]) {
            deschedule(world);
        }
    });
    request(Request::Run(other));
    with_me(|me| me.clock.join(&{ me.due }));
}

/// Comes before each access and call: another thread may run, and then any handler that is due.
pub fn step() {
    let other = with(|world| {
        world.steps += 1;
        if world.steps > LONGEST {
            world.violate(Property::Terminates, format!("It ran on past {LONGEST} steps."));
        }
        let me = world.running;
        world.me().clock.0[me] += 1;
        if world.violation.is_some() {
            return Some(me);
        }
        let options = 1 + others(world).count();
        let option = world.choices.choose(Kind::Switch, options);
        others(world).nth(option.checked_sub(1)?)
    });
    other.into_iter().for_each(switch_to);
    signals::run_handlers();
}

/// Lets each other thread that can run do so.
pub fn give_way() {
    // A wake-up may have been refused, and time passes for its waiter too.
    with(|world| {
        let waiters = world.threads.iter_mut().filter(|t| matches!(t.state, State::Waiting(_)));
        waiters.filter(|_| world.has_had_fault).for_each(|waiter| waiter.state = State::Running);
    });
    with(|world| others(world).next()).into_iter().for_each(switch_to);
}

/// Stays in a state until its condition holds, running the handlers that come meanwhile.
pub fn block(state: State) {
    loop {
        let next = with(|world| {
            world.me().state = state;
            (!is_ready(world, world.running)).then(|| successor(world).unwrap_or(world.running))
        });
        next.into_iter().for_each(switch_to);
        let is_over = with(|world| {
            let (me, posted) = (world.running, world.posted);
            let pending = std::mem::take(&mut world.me().pending);
            let is_over = is_ready(world, me);
            let me = world.me();
            me.wakings += usize::from(!is_over && matches!(state, State::Asleep(_)));
            (me.pending, me.state) = (pending, State::Running);
            if is_over && !matches!(state, State::Waiting(_)) {
                me.clock.join(&posted);
            }
            is_over
        });
        signals::run_handlers();
        if is_over || matches!(state, State::Waiting(_)) {
            return;
        }
    }
}

/// As a `longjmp` does.
pub fn jump(rest: fn()) -> ! {
    request(Request::Jump(rest));
    unreachable!("the thread goes on in a new coroutine")
}
