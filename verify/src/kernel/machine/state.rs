//! Everything in one execution.

use std::cell::RefCell;
use std::ffi::{c_int, c_long};
use std::ops::Range;
use std::panic::Location;
use std::sync::atomic::Ordering;
use std::time::Duration;

use cache_core::seam::{Atom, Gate, Process, Seat, Site, Tid, atom};
use suite_common::report::Property;

use super::choices::Choices;
use super::memory::{Clock, Memory};

/// Where a thread's `struct rseq` lies from its thread pointer.
pub const RSEQ_AREA: isize = 16;
const ARENA: usize = 256 << 20;

/// What `membarrier` does for rseq.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Barrier {
    Sound,
    /// It is sound, but cannot tell what was registered, as before Linux 6.3.
    Forgetful,
    /// The kernel lacks it.
    Missing,
    /// The real call succeeds and does nothing, though every other is answered truly.
    Faked,
    /// The kernel takes every call, and aborts no sequence, even on preemption.
    NeverAborts,
}

/// What `/proc` is like.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Proc {
    Own,
    /// It belongs to an outer PID namespace, where ids are higher by this much.
    Outer(Tid),
    /// `syscall` files cannot be opened.
    NotDumpable,
    Absent,
}

/// The host, as a scenario sets it up. It may change this as it goes.
#[derive(Clone, Copy)]
pub struct Setting {
    pub variable: &'static [u8],
    /// The first two numbers of the kernel's release.
    pub version: (u32, u32),
    /// `__rseq_offset` and `__rseq_size`.
    pub rseq: Option<(isize, u32)>,
    pub barrier: Barrier,
    pub has_one_cpu: bool,
    /// Each system call then switches its thread out.
    pub is_traced: bool,
    /// So many of the trial's sequences are preempted, once the helper has had its turn.
    pub preemptions: usize,
    /// So many are aborted then with no preemption.
    pub stray_aborts: usize,
    /// The trial's helper gets no CPU.
    pub starves_helper: bool,
    pub proc: Proc,
    pub is_watched: bool,
    /// Whether descriptors keep the id where the library expects it.
    pub records_ids: bool,
    pub has_standard_input: bool,
    /// Lookups may read freed tables, since a handler switches stacks.
    pub is_out_of_scope: bool,
}

impl Setting {
    const ORDINARY: Self = Self {
        variable: b"",
        version: (6, 18),
        rseq: Some((RSEQ_AREA, 20)),
        barrier: Barrier::Sound,
        has_one_cpu: false,
        is_traced: false,
        preemptions: 0,
        stray_aborts: 0,
        starves_helper: false,
        proc: Proc::Own,
        is_watched: false,
        records_ids: true,
        has_standard_input: true,
        is_out_of_scope: false,
    };
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Running,
    /// It spins until this flag is posted.
    Spinning(u32),
    /// The same, though `/proc` already says that it sleeps.
    Dozing(u32),
    /// It sleeps in a system call of the host's, which a signal interrupts.
    Asleep(u32),
    /// A debugger holds it.
    Stopped(u32),
    /// It waits on the futex at this address.
    Waiting(usize),
    /// It waits for all others to end.
    Joining,
    /// It is the main thread, and has ended before the others.
    Zombie,
    Gone,
}

/// The latest lookup's frame, which a scenario can move the thread away from.
#[derive(Clone, Copy, Default)]
pub struct Frame {
    /// The address that the lookup stored as its mark.
    pub mark: usize,
    /// What lies there, or `None` if that is unmapped.
    pub contents: Option<usize>,
    /// How far the stack pointer is above it.
    pub height: isize,
}

pub struct Thread {
    pub name: &'static str,
    pub id: Tid,
    pub state: State,
    pub clock: Clock,
    /// What it learns on next running, from those who saw it off its CPU.
    pub due: Clock,
    pub blocked: u64,
    pub pending: u64,
    /// Signals that ended a sleep of the host's.
    pub wakings: usize,
    pub switches: u64,
    /// The real stack of its coroutine.
    pub stack: Range<usize>,
    pub has_tiny_stack: bool,
    pub alternate_stack: Range<usize>,
    /// The latest that the library gave it.
    pub given_stack: Range<usize>,
    pub frame: Frame,
    /// A handler of the host's that is to run on top of its next lookup.
    pub handler: Option<fn()>,
    pub is_looking_up: bool,
    /// Whether it is in a marked range, and whether its range must be restarted.
    pub is_in_marked_range: bool,
    pub must_restart: bool,
    pub holds_lock: bool,
    /// Whether its CPU is not that of the other threads.
    pub is_apart: bool,
    /// Its thread pointer leads here: two words, and then a `struct rseq`.
    pub descriptor: Box<[Atom; 4]>,
}

impl Thread {
    pub fn is_alive(&self) -> bool {
        !matches!(self.state, State::Gone | State::Zombie)
    }

    pub fn pointer(&self) -> usize {
        self.descriptor.as_ptr().expose_provenance()
    }
}

pub struct Mapping {
    pub range: Range<usize>,
    pub is_writable: bool,
    pub is_wiped_on_fork: bool,
}

/// cache-core's statics.
pub struct Statics {
    pub process: Process,
    pub gate: Atom,
    pub seats: Vec<Seat>,
    pub used: Vec<Atom>,
    pub broom: Atom,
}

/// One line of a counterexample.
pub struct Event {
    pub thread: usize,
    pub site: &'static str,
    pub text: String,
    pub source: &'static Location<'static>,
    /// The store that it made or read.
    pub store: Option<usize>,
    pub is_load: bool,
    pub is_stale: bool,
}

pub struct World {
    pub setting: Setting,
    pub choices: Choices,
    pub memory: Memory,
    pub statics: Box<Statics>,
    pub threads: Vec<Thread>,
    pub running: usize,
    pub steps: usize,
    pub process_id: Tid,
    pub has_had_threads: bool,
    pub flags: u32,
    /// What was ordered before the flags were posted.
    pub posted: Clock,
    pub now: Duration,

    pub mappings: Vec<Mapping>,
    pub unmapped: usize,
    pub advice: Vec<(Range<usize>, c_int)>,
    pub roots: Vec<Range<usize>>,
    pub is_registered: bool,
    pub signals_sent: usize,
    /// The handler and flags of each signal that lacks its default action.
    pub actions: Vec<(c_int, [usize; 4])>,
    /// What the host does just before the library next sets an action.
    pub before_sigaction: Option<fn(&mut World)>,
    pub files: Vec<(usize, Vec<u8>)>,
    /// Calls that always give this result, and do nothing.
    pub filters: Vec<(c_long, isize)>,
    pub has_had_fault: bool,
    pub calls: Vec<c_long>,
    /// What ThreadSanitizer was told: the address, and whether it was a release.
    pub shown: Vec<(usize, bool)>,

    /// Each table that was freed, with the number of the store that did it.
    pub frees: Vec<(usize, usize)>,
    /// Each table that was read, with the thread and its step.
    pub reads: Vec<(usize, usize, u32)>,
    pub counters: Vec<&'static str>,
    pub weakened: Option<(Site, Ordering)>,
    pub events: Option<Vec<Event>>,
    pub violation: Option<(Property, String)>,
}

thread_local! {
    static WORLD: RefCell<Option<World>> = const { RefCell::new(None) };
    static ARENA_START: usize = {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: a new anonymous mapping disturbs nothing.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), ARENA, protection, flags, -1, 0) };
        assert_ne!(start, libc::MAP_FAILED, "no address space for the modelled machine");
        start.expose_provenance()
    };
}

/// The real memory that the modelled `mmap` hands out.
pub fn arena() -> Range<usize> {
    ARENA_START.with(|&start| start..start + ARENA)
}

pub const fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

/// No thread may be switched while the world is lent out.
pub fn with<R>(use_it: impl FnOnce(&mut World) -> R) -> R {
    WORLD.with_borrow_mut(|world| use_it(world.as_mut().expect("an execution is under way")))
}

pub fn with_me<R>(use_it: impl FnOnce(&mut Thread) -> R) -> R {
    with(|world| use_it(world.me()))
}

impl World {
    pub fn begin(choices: Choices, seats: usize) {
        let statics = Statics {
            process: Process::new(),
            gate: atom(Gate::CLOSED.0 as usize),
            seats: (0..seats).map(|_| Seat::VACANT).collect(),
            used: (0..seats.div_ceil(64)).map(|_| atom(0)).collect(),
            broom: atom(0),
        };
        WORLD.set(Some(Self {
            setting: Setting::ORDINARY,
            choices,
            memory: Memory::default(),
            statics: Box::new(statics),
            threads: Vec::new(),
            running: 0,
            steps: 0,
            process_id: 1000,
            has_had_threads: false,
            flags: 0,
            posted: Clock::default(),
            now: Duration::from_secs(100),
            mappings: Vec::new(),
            unmapped: arena().start,
            advice: Vec::new(),
            roots: Vec::new(),
            is_registered: false,
            signals_sent: 0,
            actions: Vec::new(),
            before_sigaction: None,
            files: Vec::new(),
            filters: Vec::new(),
            has_had_fault: false,
            calls: Vec::new(),
            shown: Vec::new(),
            frees: Vec::new(),
            reads: Vec::new(),
            counters: Vec::new(),
            weakened: None,
            events: None,
            violation: None,
        }));
    }

    pub fn end() -> Self {
        let mut world = WORLD.take().expect("an execution is under way");
        // SAFETY: the arena is writable, and no thread runs.
        unsafe { world.memory.wipe(arena()) };
        world
    }

    pub fn me(&mut self) -> &mut Thread {
        &mut self.threads[self.running]
    }

    /// The thread that the kernel knows by this id.
    pub fn find(&self, id: Tid) -> Option<usize> {
        self.threads.iter().position(|thread| thread.id == id && thread.state != State::Gone)
    }

    /// The running thread learns all that exited threads did.
    pub fn learn_of_exits(&mut self) {
        let mut clock = self.me().clock;
        self.threads.iter().filter(|t| !t.is_alive()).for_each(|thread| clock.join(&thread.clock));
        self.me().clock = clock;
    }

    /// Ends the execution at the thread's next step.
    pub fn violate(&mut self, property: Property, summary: impl Into<String>) {
        self.violation.get_or_insert_with(|| (property, summary.into()));
    }

    pub fn count(&mut self, counter: &'static str) {
        if !self.counters.contains(&counter) {
            self.counters.push(counter);
        }
    }

    /// Adds a line to the counterexample, if one is being drawn.
    #[track_caller]
    pub fn note(
        &mut self,
        site: &'static str,
        text: impl FnOnce() -> String,
    ) -> Option<&mut Event> {
        let (thread, source) = (self.running, Location::caller());
        let events = self.events.as_mut()?;
        let (store, is_load, is_stale) = (None, false, false);
        events.push(Event { thread, site, text: text(), source, store, is_load, is_stale });
        events.last_mut()
    }
}
