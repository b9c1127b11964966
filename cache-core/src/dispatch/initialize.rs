//! The initializer rule: each runs once, superclass first, and other threads wait for it.
//!
//! A thread that would wait for itself, directly or through others, goes on instead. It gets
//! right answers, and nothing is cached until every initializer above the class has finished.

use super::graph::{Id, RawClass};
use super::raw::RawRuntime;
use crate::error::Error;
use crate::layout::Layout;
use crate::reclaim::Platform;

pub enum Initialization<I> {
    Pending(I),
    /// `forks` tells a child process that the thread is not one of its own.
    Running {
        thread: usize,
        forks: usize,
    },
    Done,
}

enum Next {
    Run(Id),
    WaitFor(usize),
    GoOn { is_finished: bool },
}

impl<P: Platform, L: Layout, I> RawRuntime<P, L, I> {
    /// Runs or awaits the initializers that `class` needs. Gives the lock, and whether all are done.
    pub(super) fn initialize(
        &self,
        class: &RawClass<P, L>,
        run: &dyn Fn(I, &RawClass<P, L>),
    ) -> Result<(P::Guard, bool), Error> {
        let me = P::current_thread();
        let mut guard = P::lock();
        loop {
            match self.next(&guard, class, me)? {
                Next::GoOn { is_finished } => return Ok((guard, is_finished)),
                Next::WaitFor(runner) => {
                    guard.waits_for.push((me, runner));
                    guard = P::wait(guard);
                    guard.waits_for.retain(|&(waiter, _)| waiter != me);
                }
                Next::Run(id) => {
                    let running = Initialization::Running { thread: me, forks: guard.forks };
                    let (pending, node) = {
                        let mut graph = self.graph(&guard);
                        let entry = graph.at(id);
                        (std::mem::replace(&mut entry.initialization, running), entry.node.clone())
                    };
                    drop(guard);
                    if let Initialization::Pending(initializer) = pending {
                        let _finish = Finish { runtime: self, id };
                        run(initializer, &node);
                    }
                    // The last handle on a class takes the lock as it goes.
                    drop(node);
                    guard = P::lock();
                }
            }
        }
    }

    fn next(&self, guard: &P::Guard, class: &RawClass<P, L>, me: usize) -> Result<Next, Error> {
        let mut graph = self.graph(guard);
        let ordinary = graph.entry(class)?.ordinary;
        let runner_of = |thread: &usize| {
            guard.waits_for.iter().find(|(waiter, _)| waiter == thread).map(|&(_, runner)| runner)
        };
        let leads_to_me = |runner| std::iter::successors(Some(runner), runner_of).any(|t| t == me);
        // The walk goes up, so the topmost class that needs something has the last word.
        let mut next = Next::GoOn { is_finished: true };
        for entry in graph.ancestry(ordinary) {
            next = match (&entry.initialization, next) {
                (Initialization::Pending(_), _) => Next::Run(entry.node.id),
                (&Initialization::Running { thread, forks }, _)
                    if guard.still_has(thread, forks) && !leads_to_me(thread) =>
                {
                    Next::WaitFor(thread)
                }
                (Initialization::Running { .. }, Next::GoOn { .. }) => {
                    Next::GoOn { is_finished: false }
                }
                (_, next) => next,
            };
        }
        Ok(next)
    }
}

/// Ends an initializer's run, even one that panics.
struct Finish<'a, P: Platform, L: Layout, I> {
    runtime: &'a RawRuntime<P, L, I>,
    id: Id,
}

impl<P: Platform, L: Layout, I> Drop for Finish<'_, P, L, I> {
    fn drop(&mut self) {
        let mut guard = P::lock();
        self.runtime.graph(&guard).at(self.id).initialization = Initialization::Done;
        // Every waiter wakes and looks again. An edge left over could fake a cycle meanwhile.
        guard.waits_for.clear();
        P::wake_all(&mut guard);
    }
}
