//! How far a class's initializer has got.

use super::links::{Number, Pointer, Ref};
use crate::platform::Threads;

const DONE: usize = 0;
const PENDING: usize = 1;
const RUNNING: usize = 2;
const ABANDONED: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Pending,
    RunningOn(usize),
    /// A `fork` left its thread behind, so it will never end.
    Abandoned,
    Done,
}

/// Every use needs the writers' lock. Each change stores `stage` last.
pub struct Progress {
    stage: Number,
    /// A boxed initializer, while it is pending. Only the runtime knows its type.
    initializer: Pointer<()>,
    thread: Number,
    /// The latest process that is known to have that thread.
    generation: Number,
    /// The runtime's count of moves when all initializers here and above were seen to be done.
    pub settled_at: Number,
}

impl Progress {
    pub const fn done() -> Self {
        Self {
            stage: Number::new(DONE),
            initializer: Pointer::none(),
            thread: Number::new(0),
            generation: Number::new(0),
            settled_at: Number::new(0),
        }
    }

    pub fn stage<P: Threads>(&self) -> Stage {
        if self.stage.get() == RUNNING && self.generation.get() != P::generation() {
            // Decided once, since a later thread may get the same number and fork in its turn.
            if P::made_latest_fork(self.thread.get()) {
                self.generation.set(P::generation());
            } else {
                self.stage.set(ABANDONED);
            }
        }
        match self.stage.get() {
            DONE => Stage::Done,
            PENDING => Stage::Pending,
            RUNNING => Stage::RunningOn(self.thread.get()),
            _ => Stage::Abandoned,
        }
    }

    pub fn is_done(&self) -> bool {
        self.stage.get() == DONE
    }

    pub fn prepare<I>(&self, initializer: Box<I>) {
        // SAFETY: a box is never null, and any such pointer is a valid one to `()`.
        self.initializer.set(Some(unsafe { Ref::new(Box::into_raw(initializer).cast()) }));
        self.stage.set(PENDING);
    }

    /// Says that the calling thread is about to take the initializer and run it.
    pub fn claim<P: Threads>(&self) {
        self.thread.set(P::current_thread());
        self.generation.set(P::generation());
    }

    /// Takes the initializer, if it is pending.
    ///
    /// # Safety
    /// `I` is the type that `prepare` was given.
    pub unsafe fn take<I>(&self) -> Option<Box<I>> {
        let initializer = self.initializer.get().filter(|_| self.stage.get() == PENDING)?;
        self.stage.set(RUNNING);
        // SAFETY: the caller's promise, and it is pending no longer, so nobody else takes it.
        Some(unsafe { Box::from_raw(initializer.as_ptr().cast()) })
    }

    pub fn finish(&self) {
        self.stage.set(DONE);
    }
}
