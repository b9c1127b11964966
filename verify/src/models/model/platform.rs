//! cache-core's platform seam, served by the modelled machine.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::rc::Rc;
use std::time::Duration;

use cache_core::seam::{
    Extent, Gate, Layout, Memory, Outcome, Probe, Readers, Shared, Sighting, Site, Threads, Tid,
};
use cache_core::{Backend, Error, Reason};

use super::memory::{self, GLOBAL_ATOMS, Place};
use super::world::{self, hooks, note_caller};
use super::{kernel, reader, sync};

pub struct Model;

/// An atom is the index of its word.
static GLOBALS: [usize; GLOBAL_ATOMS] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];
const COUNTED_READERS: usize = kernel::ROUND + 1;

pub struct Guard(Rc<UnsafeCell<Shared>>);

impl Deref for Guard {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        // SAFETY: there is one real thread, and no borrow of this lasts across a switch.
        unsafe { &*self.0.get() }
    }
}

impl DerefMut for Guard {
    fn deref_mut(&mut self) -> &mut Shared {
        // SAFETY: as for `deref`.
        unsafe { &mut *self.0.get() }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        (hooks().unlock)();
    }
}

// SAFETY: tables are only numbers here, and every access to one is checked.
unsafe impl Memory for Model {
    type Atom = usize;
    type Guard = Guard;

    fn atom(value: usize) -> usize {
        world::with(|world| world.memory.add_words(world.checker, 1, value))
    }

    #[track_caller]
    fn load(&atom: &usize, site: Site) -> usize {
        load(Place::Atom(atom), site)
    }

    #[track_caller]
    fn store(&atom: &usize, value: usize, site: Site) {
        if [Site::PUBLISH_BUCKETS, Site::PUBLISH_PACKED, Site::ERASE_BUCKETS].contains(&site) {
            memory::check_succession(Place::Atom(atom), value);
        }
        store(Place::Atom(atom), value, site);
    }

    #[track_caller]
    fn add(&atom: &usize, amount: isize, site: Site) {
        note_caller();
        if site == Site::COUNT_IN {
            world::count("counted_reads");
        }
        memory::add(atom, amount, site);
    }

    #[track_caller]
    fn fence(site: Site) {
        note_caller();
        memory::fence(site);
    }

    #[track_caller]
    unsafe fn table_load(table: usize, offset: isize, site: Site) -> usize {
        load(Place::Word { table, offset }, site)
    }

    #[track_caller]
    unsafe fn table_store(table: usize, offset: isize, value: usize, site: Site) {
        store(Place::Word { table, offset }, value, site);
    }

    #[track_caller]
    fn allocate(_: &mut Guard, extent: Extent) -> Option<usize> {
        note_caller();
        memory::allocate(extent)
    }

    #[track_caller]
    unsafe fn free(_: &mut Guard, table: usize, extent: Extent) {
        memory::check_extent(table, extent);
        note_caller();
        (hooks().free)(table);
    }

    fn empty_table(_: &mut Guard, extent: Extent) -> Option<usize> {
        Some(memory::empty_table(extent))
    }

    fn lock() -> Guard {
        (hooks().lock)();
        Guard(world::with(|world| Rc::clone(&world.shared)))
    }

    #[track_caller]
    fn wait(guard: Guard) -> Guard {
        note_caller();
        kernel::wait();
        guard
    }

    fn wake_all(_: &mut Guard) {
        kernel::wake_all();
    }
}

#[track_caller]
fn load(place: Place, site: Site) -> usize {
    note_caller();
    let value = (hooks().load)(place, site);
    forget_caller();
    value
}

#[track_caller]
fn store(place: Place, value: usize, site: Site) {
    note_caller();
    (hooks().store)(place, value, site);
    forget_caller();
}

fn forget_caller() {
    world::with(|world| world.me().caller = None);
}

// SAFETY: as above.
unsafe impl Readers for Model {
    fn start() {}

    fn gate() -> Gate {
        if Self::backend() == Ok(Backend::Signal) { Gate::MARKED } else { Gate(0) }
    }

    /// [`reader::probe`] raises the mark. A lookup on top of another has none of its own.
    fn marked(probe: impl FnOnce() -> Outcome) -> Option<Outcome> {
        let has_mark = world::with(|world| {
            !matches!(world.me().habit, kernel::Habit::Exempt) && world.me().depth == 0
        });
        has_mark.then(probe)
    }

    #[track_caller]
    fn read_mask<L: Layout>(_: &usize, mask: &usize) -> usize {
        Self::load(mask, Site::READ_MASK)
    }

    unsafe fn probe<L: Layout, const MARKED: bool>(
        _: Gate,
        &buckets: &usize,
        key: usize,
        probe: Probe,
    ) -> Outcome {
        reader::probe(buckets, MARKED, L::SHAPE, key, probe)
    }

    fn note_restart() {}

    fn counted_readers() -> &'static usize {
        &GLOBALS[COUNTED_READERS]
    }
}

// SAFETY: as above.
unsafe impl Threads for Model {
    fn backend() -> Result<Backend, Error> {
        Ok(world::with(|world| world.backend).unwrap_or(Backend::Rseq))
    }

    #[track_caller]
    fn restart_readers() -> Result<(), Reason> {
        note_caller();
        kernel::membarrier();
        Ok(())
    }

    fn next_reader(cursor: &mut usize) -> Option<Tid> {
        (hooks().next_reader)(cursor)
    }

    #[track_caller]
    fn inspect(thread: Tid) -> Result<Sighting, Reason> {
        let sighting = (hooks().inspect)(thread);
        if thread != kernel::tid(sync::me()) {
            note_caller();
            world::record("inspect", false, |world| {
                format!("{}: {sighting:?}", world.tasks[thread as usize - 1].name)
            });
        }
        Ok(sighting)
    }

    #[track_caller]
    fn signal(thread: Tid) -> Result<(), Reason> {
        note_caller();
        kernel::send_signal(thread);
        Ok(())
    }

    fn round() -> &'static usize {
        &GLOBALS[kernel::ROUND]
    }

    fn answer_slot(thread: Tid) -> &'static usize {
        let habit = world::with(|world| world.tasks[thread as usize - 1].habit.clone());
        let shift = usize::from(matches!(habit, kernel::Habit::SharesAnswerSlot));
        &GLOBALS[COUNTED_READERS + thread as usize - shift]
    }

    fn thread_name(_: Tid) -> [u8; 16] {
        [0; 16]
    }

    fn current_thread() -> usize {
        sync::me()
    }

    fn generation() -> usize {
        1
    }

    fn made_latest_fork(_: usize) -> bool {
        false
    }

    fn now() -> Duration {
        world::with(|world| world.me().clock)
    }

    fn pause(_: u32) {
        kernel::pause();
    }
}
