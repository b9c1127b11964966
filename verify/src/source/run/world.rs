//! The state of one execution, outside its graph.

use std::cell::RefCell;
use std::sync::atomic::Ordering;

use suite_common::report::Property;

use super::atomics::{Cells, Late};
use super::call::Host;
use super::fault::{Fault, Kind};
use super::heap::{Heap, Opened, Saved};
use super::sites::{Change, Frame, Site, Sites};
use super::traps::{SILENT_SECONDS, Trap};
use super::{arena, inside};
use crate::rc11::{EventId, Graph, Moment, Races, Request, THREADS, Touch};
use crate::source::build::Subject;

/// The most entries that a recording keeps. It then drops plain accesses.
const LONGEST_RECORD: usize = 1 << 18;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub volatile_is_atomic: bool,
    pub reuses_addresses: bool,
    /// Instructions whose plain accesses are taken for relaxed atomics, as offsets in the subject.
    pub racy: Vec<usize>,
    pub changes: Vec<Change>,
}

#[derive(Clone, Copy)]
pub enum Start {
    Part(usize),
    Function { function: usize, argument: usize },
}

pub struct Thread {
    pub(super) start: Start,
    pub(super) frames: Vec<Frame>,
    /// The address of its thread-locals.
    pub(super) locals: usize,
    /// See `Access::since_last`.
    pub(super) since_last: Option<u64>,
    /// Other threads' accesses to its stack.
    pub(super) lent: Vec<(usize, Touch)>,
    pub(super) has_ended: bool,
    pub(super) is_joined: bool,
    /// Where its last request was made.
    pub site: Option<Site>,
    /// The number of its first event in the driver's last call.
    pub called_at: u32,
}

/// Something that a thread did, for a counterexample.
pub struct Entry {
    pub moment: Moment,
    pub site: Option<Site>,
    pub what: Happening,
    pub text: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Happening {
    Event(EventId),
    Plain,
    /// The driver is about to call the subject.
    Call,
    Other,
}

pub struct World {
    pub subject: &'static Subject,
    pub sites: Sites,
    pub threads: Vec<Thread>,
    pub fault: Option<Box<Fault>>,
    /// How many weak compare-and-swaps have run.
    pub weak_swaps: u64,
    /// Set it to record executions.
    pub record: Option<Vec<Entry>>,
    pub(super) settings: Settings,
    pub(super) current: usize,
    pub(super) heap: Heap,
    pub(super) opened: Opened,
    pub(super) races: Races,
    pub(super) cells: Cells,
    pub(super) late: Option<Late>,
    /// Threads that exist or have been asked for.
    pub(super) spawns: usize,
    /// Thread 0 has ended.
    pub(super) is_over: bool,
    pub(super) has_exited: bool,
    pub(super) runs_main: bool,
    /// Hooks since the last request.
    pub(super) streak: u64,
    /// Filled in while it is set.
    pub(super) footprint: Option<inside::Footprint>,
    pub(super) shim: inside::Shim,
    pub(super) bytes_moved: u64,
    hooks: u64,
    graph: *mut Graph,
    globals: Vec<Vec<u8>>,
    saved_heap: Saved,
    saved_locals: usize,
}

thread_local! {
    static WORLD: RefCell<Option<World>> = const { RefCell::new(None) };
    /// The subject's globals as they were loaded.
    static PRISTINE: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

/// `work` must not run the subject, or suspend.
pub fn with<T>(work: impl FnOnce(&mut World) -> T) -> T {
    WORLD.with_borrow_mut(|world| work(world.as_mut().expect("a runner has begun")))
}

fn copy_globals(subject: &Subject) -> Vec<Vec<u8>> {
    subject
        .image
        .writable
        .iter()
        .map(|area| arena::bytes(area.start, area.len()).to_vec())
        .collect()
}

pub(super) fn begin(subject: &'static Subject, settings: Settings) {
    let shim = inside::Shim::connect(subject);
    let globals = PRISTINE.with_borrow_mut(|pristine| {
        if pristine.is_empty() {
            (0..THREADS)
                .for_each(|thread| assert!(arena::open(&arena::stack(thread)), "no memory"));
            *pristine = copy_globals(subject);
        }
        pristine.clone()
    });
    WORLD.set(Some(World {
        subject,
        sites: Sites::new(subject),
        threads: Vec::new(),
        fault: None,
        weak_swaps: 0,
        record: None,
        settings,
        current: 0,
        heap: Heap::default(),
        opened: WORLD.take().map(|old| old.opened).unwrap_or_default(),
        races: Races::default(),
        cells: Cells::default(),
        late: None,
        spawns: 1,
        is_over: false,
        has_exited: false,
        runs_main: false,
        streak: 0,
        footprint: None,
        shim,
        bytes_moved: 0,
        hooks: 0,
        graph: std::ptr::null_mut(),
        globals,
        saved_heap: Saved::default(),
        saved_locals: 0,
    }));
}

impl Thread {
    pub(super) fn new(start: Start) -> Self {
        Self {
            start,
            frames: Vec::new(),
            locals: 0,
            since_last: None,
            lent: Vec::new(),
            has_ended: false,
            is_joined: false,
            site: None,
            called_at: 0,
        }
    }
}

fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: each only reads the thread pointer.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, nomem));
    }
    pointer
}

impl World {
    pub(super) fn save(&mut self) {
        self.globals = copy_globals(self.subject);
        (self.saved_heap, self.saved_locals) = (self.heap.save(), self.threads[0].locals);
    }

    pub(super) fn restore(&mut self) {
        for (area, saved) in self.subject.image.writable.iter().zip(&self.globals) {
            arena::bytes(area.start, area.len()).copy_from_slice(saved);
            self.bytes_moved += saved.len() as u64;
        }
        self.bytes_moved += self.heap.restore(&self.saved_heap) as u64;
        self.threads.clear();
        self.threads.push(Thread { locals: self.saved_locals, ..Thread::new(Start::Part(0)) });
        self.races.clear();
        self.cells.clear();
        self.record.iter_mut().for_each(Vec::clear);
        (self.fault, self.late, self.spawns) = (None, None, 1);
        (self.is_over, self.has_exited, self.runs_main) = (false, false, false);
    }

    pub(super) fn work(&self) -> u64 {
        self.hooks / 8 + self.bytes_moved / 2048
    }

    pub(super) fn switch_to(&mut self, thread: usize, graph: &mut Graph) {
        (self.current, self.graph) = (thread, graph);
        self.show_locals();
    }

    pub(super) fn show_locals(&mut self) {
        let (thread, locals) = (self.current, self.threads[self.current].locals);
        let host = self.host();
        (host.thread, host.locals) = (thread, locals);
        for &(slot, offset) in &self.subject.image.local_slots {
            arena::store(slot, 8, (locals + offset).wrapping_sub(thread_pointer()) as u128);
        }
    }

    pub(super) fn switch_away(&mut self, request: Request, trap: Option<Trap>) {
        if let Some(trap) = trap {
            self.fault = Some(self.explain_trap(trap));
        }
        if request == Request::End {
            self.threads[self.current].has_ended = true;
            self.is_over |= self.current == 0;
        }
        self.forgive_streak();
        self.graph = std::ptr::null_mut();
    }

    pub(super) fn forgive_streak(&mut self) {
        self.hooks += std::mem::take(&mut self.streak);
    }

    fn explain_trap(&mut self, Trap { signal, pc }: Trap) -> Box<Fault> {
        let mut site = self.site(pc + 1);
        let own_line = self.subject.lines.place([self.sites.instruction(site)]);
        if own_line.is_none() && self.subject.image.extent.contains(&pc) {
            let caller = self.host().pc;
            site = self.site(caller);
        }
        let (property, what) = match signal {
            libc::SIGVTALRM => (
                Property::Terminates,
                format!("spins for {SILENT_SECONDS} s with no shared access"),
            ),
            libc::SIGSEGV | libc::SIGBUS => {
                (Property::InBounds, "crashes on a bad address".to_owned())
            }
            libc::SIGFPE => (Property::Assertions, "crashes in a division".to_owned()),
            _ => (Property::Assertions, "reaches a trap".to_owned()),
        };
        self.violation(property, Some(site), format!("The thread {what} at {{here}}"), what)
    }

    pub(super) fn host(&mut self) -> &mut Host {
        // SAFETY: it is the shim's global of that type, and the subject is not running.
        unsafe { &mut *(self.shim.host as *mut Host) }
    }

    pub(super) fn graph<'a>(&self) -> &'a mut Graph {
        // SAFETY: `switch_to` was lent it, and the lender waits until `switch_away`. No caller
        // keeps the reference across another call.
        unsafe { self.graph.as_mut() }.expect("a thread is running")
    }

    pub(super) fn me(&mut self) -> &mut Thread {
        &mut self.threads[self.current]
    }

    pub(super) fn site(&mut self, pc: usize) -> Site {
        self.sites.intern(pc, &self.threads[self.current].frames)
    }

    /// A plain access at this moment.
    pub(super) fn touch(&self, site: Site, writes: bool) -> Touch {
        Touch { moment: self.graph().now(self.current), writes, is_atomic: false, tag: site }
    }

    pub(super) fn is_ordered(&self, earlier: Touch) -> bool {
        self.graph().is_ordered(earlier.moment, self.current)
    }

    pub(super) fn fault(
        &self,
        kind: Kind,
        site: Option<Site>,
        summary: String,
        step: String,
    ) -> Box<Fault> {
        Box::new(Fault { kind, summary, thread: self.current, site, other: None, step })
    }

    pub(super) fn violation(
        &self,
        property: Property,
        site: Option<Site>,
        summary: String,
        step: String,
    ) -> Box<Fault> {
        self.fault(Kind::Violation(property), site, summary, step)
    }

    pub(super) fn note(
        &mut self,
        what: Happening,
        site: Option<Site>,
        text: impl FnOnce(&mut Self) -> String,
    ) {
        let Some(record) = &self.record else { return };
        if record.len() < LONGEST_RECORD || what != Happening::Plain {
            let moment = match what {
                Happening::Event(event) => self.graph().events()[event].moment,
                _ => self.graph().now(self.current),
            };
            let entry = Entry { moment, site, what, text: text(self) };
            self.record.get_or_insert_default().push(entry);
        }
    }

    /// `B2+16` is in the second block that was allocated.
    pub(super) fn name(&mut self, address: usize) -> Option<String> {
        let Some(owner) = arena::owner(address) else {
            let image = &self.subject.image;
            return image.name(address).filter(|_| image.extent.contains(&address));
        };
        if arena::stack(owner).contains(&address) {
            return Some(format!("a local of thread {owner}"));
        }
        let block = self.heap.near(address)?;
        let name =
            if block.number == 0 { format!("TLS{owner}") } else { format!("B{}", block.number) };
        Some(if address == block.start {
            name
        } else {
            format!("{name}+{}", address - block.start)
        })
    }

    pub(super) fn show_address(&mut self, address: usize) -> String {
        self.name(address).unwrap_or_else(|| format!("{address:#x}"))
    }

    pub(super) fn show_value(&mut self, value: u128) -> String {
        match usize::try_from(value).ok().and_then(|address| self.name(address)) {
            Some(name) => format!("&{name}"),
            None if value < 256 => value.to_string(),
            None => format!("{value:#x}"),
        }
    }

    pub(super) fn order(&mut self, site: Site, role: super::Role, asked: Ordering) -> Ordering {
        self.sites.order(site, role, asked, &self.settings.changes)
    }
}
