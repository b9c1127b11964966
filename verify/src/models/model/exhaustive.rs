//! The machine's threads as a program for the exhaustive search of RC11 executions.
//!
//! Each thread is a coroutine that stops at every atomic access, lock, spawn and join.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::ptr;
use std::rc::Rc;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};

use crate::rc11::{
    Access, Action, Answer, Condition, Graph, Location, Operator, Program, Races, Request, Touch,
};

type Body = Box<dyn FnOnce()>;

thread_local! {
    /// Both are null unless a modelled thread is running.
    static GRAPH: Cell<*mut Graph> = const { Cell::new(ptr::null_mut()) };
    static YIELDER: Cell<*const Yielder<Answer, Request>> = const { Cell::new(ptr::null()) };
    static RUNNING: Cell<usize> = const { Cell::new(0) };
    /// The threads that have been spawned, and have yet to run.
    static UNBORN: RefCell<VecDeque<Body>> = RefCell::default();
    /// With the number of plain cells.
    static RACES: RefCell<(Races, usize)> = RefCell::default();
}

pub struct Threads {
    main: Rc<dyn Fn()>,
    /// Forgets the state of an execution that did not end.
    abandon: fn(),
    stack_bytes: usize,
    started: Vec<Coroutine<Answer, Request, (), DefaultStack>>,
    spare_stacks: Vec<DefaultStack>,
}

impl Threads {
    pub fn new(main: Rc<dyn Fn()>, abandon: fn(), stack_bytes: usize) -> Self {
        Self { main, abandon, stack_bytes, started: Vec::new(), spare_stacks: Vec::new() }
    }

    /// Takes the stacks back, and says whether any thread had yet to end.
    fn stop(&mut self) -> bool {
        let was_running = self.started.iter().any(|thread| !thread.done());
        for mut thread in self.started.drain(..) {
            // SAFETY: nothing outside points into its stack, so its values are merely leaked.
            unsafe { thread.force_reset() };
            self.spare_stacks.push(thread.into_stack());
        }
        was_running
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Program for Threads {
    fn restart(&mut self) {
        if self.stop() {
            (self.abandon)();
        }
        RACES.with_borrow_mut(|(races, cells)| (_, *cells) = (races.clear(), 0));
        let main = Rc::clone(&self.main);
        UNBORN.set([Box::new(move || main()) as Body].into());
    }

    fn resume(&mut self, thread: usize, answer: Answer, graph: &mut Graph) -> Request {
        if thread == self.started.len() {
            let body = UNBORN.with_borrow_mut(VecDeque::pop_front).expect("it was spawned");
            let new_stack =
                || DefaultStack::new(self.stack_bytes).expect("there is room for a stack");
            let stack = self.spare_stacks.pop().unwrap_or_else(new_stack);
            self.started.push(Coroutine::with_stack(stack, |yielder, _| {
                YIELDER.set(yielder);
                body();
            }));
        }
        GRAPH.set(graph);
        RUNNING.set(thread);
        let result = self.started[thread].resume(answer);
        GRAPH.set(ptr::null_mut());
        YIELDER.set(ptr::null());
        match result {
            CoroutineResult::Yield(request) => request,
            CoroutineResult::Return(()) => Request::End,
        }
    }
}

fn ask(request: Request) -> usize {
    // SAFETY: it is null, or belongs to the coroutine that is running.
    let Some(yielder) = (unsafe { YIELDER.get().as_ref() }) else {
        // An abandoned execution's locks are being dropped.
        return 0;
    };
    let answer = yielder.suspend(request);
    YIELDER.set(yielder);
    answer.value as usize
}

fn with_graph<R>(use_it: impl FnOnce(&mut Graph) -> R) -> R {
    // SAFETY: `resume` has lent it to the running thread, and `use_it` switches no threads.
    use_it(unsafe { GRAPH.get().as_mut() }.expect("a modelled thread is running"))
}

#[derive(Clone, Copy)]
pub struct Word(Location);

impl Word {
    pub fn new(value: usize) -> Self {
        Self(with_graph(|graph| graph.locate(value as _)))
    }

    pub fn load(self, order: Ordering) -> usize {
        self.access(Action::Load, order, None)
    }

    pub fn store(self, value: usize, order: Ordering) {
        self.access(Action::Store(value as _), order, None);
    }

    pub fn add(self, amount: usize, order: Ordering) {
        self.access(addition(amount), order, None);
    }

    /// No loop in the models spins, so the search is told to look for none.
    fn access(self, action: Action, order: Ordering, awaits: Option<Condition>) -> usize {
        let location = self.0;
        ask(Request::Access(Access { location, action, order, awaits, site: 0, since_last: None }))
    }
}

fn addition(amount: usize) -> Action {
    Action::Update { operator: Operator::Add, operand: amount as _, bytes: 8 }
}

pub fn fence(order: Ordering) {
    ask(Request::Fence { order, site: 0 });
}

/// Non-atomic memory.
#[derive(Clone, Copy)]
pub struct Plain(usize);

impl Plain {
    pub fn new() -> Self {
        Self(RACES.with_borrow_mut(|(_, cells)| std::mem::replace(cells, *cells + 1)))
    }

    /// Whether this access races with an earlier one.
    pub fn races(self, writes: bool) -> bool {
        with_graph(|graph| {
            let touch =
                Touch { moment: graph.now(RUNNING.get()), writes, is_atomic: false, tag: 0 };
            RACES.with_borrow_mut(|(races, _)| races.touch(graph, self.0, 1, touch).is_some())
        })
    }
}

/// A mutex with its condition variable.
pub struct Monitor {
    is_held: Word,
    wakes: Word,
    /// The newest value of `wakes`, which the mutex guards.
    wakes_so_far: Cell<u64>,
}

impl Monitor {
    pub fn new() -> Self {
        Self { is_held: Word::new(0), wakes: Word::new(0), wakes_so_far: Cell::new(0) }
    }

    pub fn lock(&self) {
        self.is_held.access(addition(1), Acquire, Some(Condition::Clear(u64::MAX)));
    }

    pub fn unlock(&self) {
        self.is_held.store(0, Release);
    }

    pub fn wait(&self) {
        let woken = Condition::Differs(self.wakes_so_far.get());
        self.unlock();
        self.wakes.access(Action::Load, Relaxed, Some(woken));
        self.lock();
    }

    pub fn wake_all(&self) {
        self.wakes_so_far.update(|wakes| wakes + 1);
        self.wakes.add(1, Relaxed);
    }
}

/// Starts a thread, and gives the function that joins it.
pub fn spawn(body: Body) -> Body {
    UNBORN.with_borrow_mut(|unborn| unborn.push_back(body));
    let thread = ask(Request::Spawn);
    Box::new(move || _ = ask(Request::Join(thread)))
}
