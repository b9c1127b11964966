//! The state of one execution, and the tally over all of them.

use std::cell::{RefCell, RefMut, UnsafeCell};
use std::collections::{BTreeMap, BTreeSet};
use std::panic::Location;
use std::rc::Rc;
use std::sync::atomic::Ordering;

use cache_core::Backend;
use cache_core::seam::{Shared, Site};
use serde::{Deserialize, Serialize};
use suite_common::harness;
use suite_common::report::{Failure, Property, Step};

use super::kernel::Task;
use super::memory::Memory;
use super::sync::{self, Checker, Lock};
use super::{Hooks, quote};

/// How the machine departs from the shipped code.
#[derive(Clone)]
pub struct Tampering {
    pub hooks: Hooks,
    pub orderings: Vec<(Site, Ordering)>,
}

pub struct World {
    /// Set while threads race. Before and after, one thread runs and the checker is left out.
    pub checker: Option<Checker>,
    /// `None` when nothing is collected during the race, so that readers need no interrupts.
    pub backend: Option<Backend>,
    pub tampering: Tampering,
    pub memory: Memory,
    pub tasks: Vec<Task>,
    pub shared: Rc<UnsafeCell<Shared>>,
    pub writers_lock: Option<Lock>,
    /// The kernel's list of threads, where some start or exit.
    pub task_list: Option<Lock>,
    /// How many times a collector looks before it gives up.
    pub polls: u32,
    /// The interleaving so far, when it is being recorded.
    pub steps: Option<Vec<Step>>,
    pub stores: quote::Stores,
}

impl World {
    pub fn me(&mut self) -> &mut Task {
        &mut self.tasks[sync::me()]
    }

    pub fn ordering(&self, site: Site) -> Ordering {
        let changed = self.tampering.orderings.iter().find(|(changed, _)| *changed == site);
        changed.map_or(site.ordering, |&(_, ordering)| ordering)
    }
}

/// What a search has seen so far.
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    pub executions: u64,
    pub counters: BTreeMap<String, u64>,
    pub outcomes: BTreeSet<String>,
    /// The thread that shuttle ran at each step of the latest execution.
    pub schedule: Vec<u8>,
    pub failure: Option<Failure>,
    /// Why the search did not reach its end.
    pub cut_short: Option<String>,
}

thread_local! {
    static WORLD: RefCell<Option<World>> = const { RefCell::new(None) };
    static TALLY: RefCell<Tally> = RefCell::default();
}

/// Starts an execution, with one thread running and nothing tampered with.
pub fn begin(backend: Option<Backend>, tasks: Vec<Task>) {
    sync::become_thread(0);
    WORLD.set(Some(World {
        checker: None,
        backend,
        tampering: Tampering { hooks: Hooks::SOUND, orderings: Vec::new() },
        memory: Memory::new(),
        tasks,
        shared: Rc::new(UnsafeCell::new(Shared::NEW)),
        writers_lock: None,
        task_list: None,
        polls: 1,
        steps: None,
        stores: quote::Stores::default(),
    }));
}

pub fn end() {
    drop(WORLD.take());
}

pub fn with<R>(use_it: impl FnOnce(&mut World) -> R) -> R {
    use_it(&mut borrow())
}

/// Apart from `with`, which has hundreds of instances.
#[inline]
fn borrow() -> RefMut<'static, World> {
    // SAFETY: the one real thread outlives every borrow, since `with` keeps it to one call.
    let world = unsafe { &*WORLD.with(std::ptr::from_ref) };
    RefMut::map(world.borrow_mut(), |world| world.as_mut().expect("an execution has begun"))
}

pub fn tally<R>(use_it: impl FnOnce(&mut Tally) -> R) -> R {
    TALLY.with_borrow_mut(use_it)
}

pub fn hooks() -> Hooks {
    with(|world| world.tampering.hooks)
}

/// Counts a path that was reached during the race.
pub fn count(counter: &'static str) {
    if with(|world| world.checker.is_some()) {
        tally(|tally| match tally.counters.get_mut(counter) {
            Some(count) => *count += 1,
            None => drop(tally.counters.insert(counter.to_owned(), 1)),
        });
    }
}

/// Remembers which line of cache-core is making the next access.
#[track_caller]
pub fn note_caller() {
    let caller = Location::caller();
    with(|world| world.me().caller = Some(caller));
}

/// Adds a row to the interleaving, if one is being recorded.
pub fn record(site: &str, stale: bool, text: impl FnOnce(&World) -> String) {
    let text = with(|world| world.steps.is_some().then(|| text(world)));
    add_step(site, stale, text);
}

#[inline(never)]
fn add_step(site: &str, stale: bool, text: Option<String>) {
    with(|world| {
        let caller = world.me().caller.take();
        let (Some(steps), Some(text)) = (&mut world.steps, text) else { return };
        let (source, code) = caller.map(quote::line).unwrap_or_default();
        steps.push(Step {
            thread: sync::me(),
            site: site.to_owned(),
            text,
            source,
            code,
            stale,
            ..Step::default()
        });
    });
}

/// Call after a store's row has been recorded.
pub fn note_store(word: usize, value: usize) {
    with(|World { steps, stores, .. }| {
        steps.iter().for_each(|steps| stores.add(word, value, sync::me(), steps));
    });
}

/// Links the row just recorded, if it is a load at `site`, to the store that it saw.
pub fn note_load(word: usize, value: usize, site: Site) {
    with(|World { steps, stores, .. }| {
        if let Some(step) = steps.iter_mut().flatten().next_back().filter(|s| s.site == site.name) {
            step.reads_from = stores.origin(word, value);
        }
    });
}

/// Ends the search, and the process. Unwinding through a checker's threads could abort it.
pub fn violate(property: Property, summary: String) -> ! {
    let (threads, steps) = with(|world| {
        (world.tasks.iter().map(|task| task.name.to_owned()).collect(), world.steps.take())
    });
    let steps = steps.unwrap_or_default();
    let at = quote::lines_to_see(&steps);
    let failure = Failure { threads, steps, at, ..Failure::new(property, summary) };
    harness::finish(Tally { failure: Some(failure), ..TALLY.take() })
}
