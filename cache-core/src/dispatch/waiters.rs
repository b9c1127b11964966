//! Which thread waits for which, so that no wait for an initializer closes a cycle.

use super::links::{Link, List, Number, Pointer, Ref};
use crate::platform::Threads;

/// The threads that wait for an initializer. Runtimes whose initializers send to each other's
/// classes must share one. Every use needs the writers' lock.
pub struct Waiters {
    first: Pointer<Waiter>,
    /// The process whose threads these are. Another's stacks are not to be read.
    generation: Number,
}

/// It lies on the stack of its thread.
struct Waiter {
    thread: usize,
    runner: usize,
    link: Link<Waiter>,
}

const WAITERS: List<Waiter> = List(|waiter| &waiter.link);

impl Waiters {
    /// Nobody waits.
    #[expect(clippy::new_without_default, reason = "it is only of use in a static")]
    pub const fn new() -> Self {
        Self { first: Pointer::none(), generation: Number::new(0) }
    }

    /// For when the threads that waited are gone.
    pub fn forget(&self) {
        self.first.set(None);
    }

    /// Whether `runner` is the calling thread, or waits for it, directly or through others.
    pub(super) fn leads_to_me<P: Threads>(&self, guard: &P::Guard, runner: usize) -> bool {
        let first = self.first::<P>(guard);
        let runner_of = |&thread: &usize| {
            WAITERS.items(first).find(|waiter| waiter.thread == thread).map(|waiter| waiter.runner)
        };
        let me = P::current_thread();
        std::iter::successors(Some(runner), runner_of).any(|thread| thread == me)
    }

    /// Lets go of the lock until some initializer ends, or spuriously.
    pub(super) fn wait_for<P: Threads>(&'static self, guard: P::Guard, runner: usize) -> P::Guard {
        let waiter = Waiter { thread: P::current_thread(), runner, link: Link::new() };
        // SAFETY: the head is static, and the waiter is out of the list before this returns.
        let listed = unsafe {
            let listed = Ref::new(&raw const waiter);
            WAITERS.push(self.first::<P>(&guard), listed);
            listed
        };
        let guard = P::wait(guard);
        WAITERS.remove(listed);
        guard
    }

    /// Has every waiter look again.
    pub(super) fn release<P: Threads>(&self, guard: &mut P::Guard) {
        let first = self.first::<P>(guard);
        // An edge left until its thread wakes could fake a cycle meanwhile.
        while WAITERS.pop(first).is_some() {}
        P::wake_all(guard);
    }

    fn first<P: Threads>(&self, _: &P::Guard) -> &Pointer<Waiter> {
        let generation = P::generation();
        if self.generation.get() != generation {
            self.forget();
            self.generation.set(generation);
        }
        &self.first
    }
}
