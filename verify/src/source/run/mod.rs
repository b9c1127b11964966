//! Runs the subject as a [`Program`]: each thread is a coroutine, which the shim's hooks suspend.
//!
//! An abandoned thread is never resumed, so nothing unwinds through C. Whatever runs on a
//! coroutine must therefore own no memory while it is suspended.

mod arena;
mod atomics;
mod call;
mod fault;
mod heap;
mod hooks;
pub mod inside;
mod plain;
mod sites;
mod traps;
mod world;

use std::rc::Rc;

use corosensei::{Coroutine, CoroutineResult};

pub use arena::reserve;
pub use fault::{Fault, Kind};
pub use sites::{Change, Ordered, Role, Site, ordering_name};
pub use world::{Entry, Happening, Settings, World, with};

use super::build::Subject;
use crate::rc11::{self, Answer, Graph, Program, Request, Schedule};
use world::Start;

/// What runs on the subject, through the functions of [`inside`].
pub trait Driver {
    /// Runs on thread 0 after the constructors. It usually runs once, and is then copied.
    fn prepare(&self) {}
    /// Notes its own state, after `prepare`.
    fn save(&self) {}
    /// Goes back to that state, or to its first if it has not been asked to save.
    fn restore(&self) {}
    /// Thread 0 is part 0. The others are those that it passes to [`inside::spawn`].
    fn run(&self, part: usize);
    fn name(&self, part: usize) -> String;
}

/// Runs the subject's own `main`.
pub struct Main;

impl Driver for Main {
    fn run(&self, _: usize) {
        inside::run_main();
    }

    fn name(&self, _: usize) -> String {
        "main".to_owned()
    }
}

/// Only one may exist at a time, in a process that does nothing else: it owns the subject's memory.
pub struct Runner {
    driver: Rc<dyn Driver>,
    coroutines: Vec<Coroutine<Answer, Request, (), arena::Stack>>,
    phase: Phase,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Preparing,
    Prepared,
    /// Preparing failed or started a thread, so it is part of each execution.
    Unprepared,
}

impl Runner {
    pub fn new(subject: &'static Subject, driver: Rc<dyn Driver>, settings: Settings) -> Self {
        traps::catch();
        world::begin(subject, settings);
        let mut runner = Self { driver, coroutines: Vec::new(), phase: Phase::Preparing };
        let has_failed = rc11::replay(&mut runner, &Schedule::default()).is_some();
        if has_failed || !with(|world| world.is_over) {
            runner.phase = Phase::Unprepared;
        } else {
            runner.phase = Phase::Prepared;
            runner.driver.save();
            with(World::save);
        }
        runner
    }

    /// Whether executions start after the driver has prepared.
    pub fn is_prepared(&self) -> bool {
        self.phase == Phase::Prepared
    }

    pub fn thread_name(&self, thread: usize) -> String {
        match with(|world| world.threads[thread].start) {
            Start::Part(part) => self.driver.name(part),
            Start::Function { function, .. } => {
                let name = with(|world| world.subject.image.name(function));
                // C++'s threads all start in one function of the library's.
                let name = name.filter(|name| !name.starts_with("execute_native"));
                name.map_or(format!("thread {thread}"), |name| format!("{thread}: {name}"))
            }
        }
    }

    fn start(&mut self, thread: usize) {
        let (driver, phase) = (Rc::as_ptr(&self.driver), self.phase);
        let body = move |yielder: &_, _| {
            traps::enter(yielder);
            // SAFETY: the runner holds the driver for longer than its coroutines.
            let driver = unsafe { &*driver };
            let start = inside::begin_thread();
            if thread == 0 && phase != Phase::Prepared {
                inside::run_constructors();
                driver.prepare();
            }
            match start {
                Start::Part(_) if phase == Phase::Preparing => {}
                Start::Part(part) => driver.run(part),
                Start::Function { function, argument } => inside::run_function(function, argument),
            }
            inside::end_thread();
        };
        self.coroutines.push(Coroutine::with_stack(arena::Stack(thread), body));
    }

    fn abandon(&mut self) {
        for mut coroutine in self.coroutines.drain(..) {
            // SAFETY: nothing on its stack needs to be dropped, as the module's header demands.
            unsafe { coroutine.force_reset() };
        }
    }
}

impl Program for Runner {
    fn restart(&mut self) {
        self.abandon();
        self.driver.restore();
        with(World::restore);
    }

    fn resume(&mut self, thread: usize, answer: Answer, graph: &mut Graph) -> Request {
        if thread == self.coroutines.len() {
            self.start(thread);
        }
        with(|world| world.switch_to(thread, graph));
        let request = match self.coroutines[thread].resume(answer) {
            CoroutineResult::Yield(Request::Spawn) if self.phase == Phase::Preparing => {
                Request::Block
            }
            CoroutineResult::Yield(request) => request,
            CoroutineResult::Return(()) => Request::End,
        };
        let trap = traps::leave();
        with(|world| world.switch_away(request, trap));
        request
    }

    fn is_over(&self) -> bool {
        with(|world| world.is_over && (world.has_exited || !world.runs_main))
    }

    fn work(&self) -> u64 {
        with(|world| world.work())
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        self.abandon();
    }
}
