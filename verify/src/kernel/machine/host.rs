//! cache-core's lowest seam, served by the modelled machine.

use std::cell::UnsafeCell;
use std::ffi::{CStr, c_long};
use std::ops::{Range, RangeInclusive};
use std::panic::Location;
use std::ptr;

use cache_core::seam::{
    Atom, Gate, HelperStack, Host, Kernel, LINK, Layout, Outcome, Probe, Process, Roster, Site,
    trial_ended, twin,
};
use suite_common::report::Property::{Frees, Harmless, InBounds, NoUseAfterFree, RightValue};

use super::choices::Kind;
use super::memory::{peek, poke};
use super::state::{Frame, RSEQ_AREA, State, World, arena, with, with_me};
use super::{calls, schedule, signals};

/// The address of the library's handler, which [`signals`] runs itself.
pub const HANDLER: usize = 0x5160;
const HELPER_ID: i32 = 4_000_000;

/// The modelled host.
pub struct Modelled;

type Caller = &'static Location<'static>;

fn address_of(atom: &Atom) -> usize {
    ptr::from_ref(atom).expose_provenance()
}

impl World {
    fn ordering(&self, site: Site) -> std::sync::atomic::Ordering {
        self.weakened.filter(|(weakened, _)| *weakened == site).map_or(site.ordering, |(_, to)| to)
    }

    fn check_mapped(&mut self, address: usize, is_store: bool) -> bool {
        let allows =
            |m: &super::state::Mapping| m.range.contains(&address) && m.is_writable >= is_store;
        let is_allowed = !arena().contains(&address) || self.mappings.iter().any(allows);
        if !is_allowed {
            self.violate(InBounds, "It touched a word that is not mapped for that.");
        }
        is_allowed
    }

    /// Gives the value, and the number of its store.
    fn load(
        &mut self,
        address: usize,
        site: Site,
        may_be_stale: bool,
        caller: Caller,
    ) -> (usize, usize) {
        self.check_mapped(address, false);
        let (me, order) = (self.running, self.ordering(site));
        let clock = self.me().clock;
        // SAFETY: it is an atom's address.
        let newest = unsafe { self.memory.newest(address) };
        let options = if may_be_stale { self.memory.readable(newest, &clock).count() } else { 1 };
        if options > 1 && site == Site::UNDER_LOCK {
            self.violate(RightValue, "The writers' lock did not order a store before a load.");
        }
        let option = self.choices.choose(Kind::Stale, options);
        let store = self.memory.readable(newest, &clock).nth(option).unwrap_or(newest);
        let value = self.memory.read(store, me, &mut self.threads[me].clock, order);
        if let Some(event) = self.note(site.name, || format!("load {value:#x} ({order:?})")) {
            (event.store, event.is_load, event.is_stale) = (Some(store), true, store != newest);
            event.source = caller;
        }
        (value, store)
    }

    fn store(&mut self, address: usize, value: usize, site: Site, is_update: bool, caller: Caller) {
        if !self.check_mapped(address, true) {
            return;
        }
        let (me, order) = (self.running, self.ordering(site));
        let maker = (me, &self.threads[me].clock);
        // SAFETY: it is an atom's address.
        let store = unsafe { self.memory.write(address, value, maker, order, is_update) };
        if let Some(event) = self.note(site.name, || format!("store {value:#x} ({order:?})")) {
            (event.store, event.source) = (Some(store), caller);
        }
        if site == Site::LINK_FREE {
            self.free(address + LINK, store);
        }
        // Only a mark points into the running thread's stack.
        if self.me().stack.contains(&value) {
            // SAFETY: it points to a word in a live frame.
            let contents = Some(unsafe { peek(value) });
            self.me().frame = Frame { mark: value, contents, height: 0 };
        }
    }

    fn free(&mut self, table: usize, store: usize) {
        let clock = self.me().clock;
        let is_unordered =
            |&(read, thread, at): &(usize, usize, u32)| read == table && at > clock.0[thread];
        if self.reads.iter().any(is_unordered) && !self.setting.is_out_of_scope {
            self.violate(
                NoUseAfterFree,
                "A table was freed with nothing to order a read of it first.",
            );
        }
        self.reads.retain(|&(read, ..)| read != table);
        self.frees.push((table, store));
        self.count("frees");
    }

    /// `published` is the store through which the reader got the table.
    fn read_table(&mut self, table: usize, published: usize) {
        let is_freed = self.frees.iter().any(|&(freed, at)| freed == table && at > published);
        if is_freed && !self.setting.is_out_of_scope {
            self.violate(NoUseAfterFree, "A lookup read a table that had been freed.");
        }
        let me = self.running;
        self.reads.push((table, me, self.threads[me].clock.0[me]));
    }

    fn leave_the_library(&mut self, for_what: &str) {
        if self.me().holds_lock {
            self.violate(Harmless, format!("It called {for_what} under its lock."));
        }
    }
}

#[track_caller]
fn update(atom: &Atom, site: Site, change: &dyn Fn(usize) -> Option<usize>) -> usize {
    let (address, caller) = (address_of(atom), Location::caller());
    schedule::step();
    with(|world| {
        // SAFETY: it is an atom's address.
        let new = change(unsafe { peek(address) });
        let as_read = if new.is_some() { site } else { Site::UNORDERED };
        let (before, _) = world.load(address, as_read, false, caller);
        new.inspect(|&value| world.store(address, value, site, true, caller));
        if site == Site::TAKE_LOCK || site == Site::GIVE_LOCK {
            world.me().holds_lock = site == Site::TAKE_LOCK && new.is_some();
        }
        before
    })
}

// SAFETY: every access is to an atom, and is checked.
unsafe impl Kernel for Modelled {
    #[track_caller]
    unsafe fn call(number: c_long, arguments: [usize; 6]) -> isize {
        // SAFETY: the caller's promise.
        calls::make(number, &mut || unsafe { calls::perform(number, arguments) })
    }

    unsafe fn spawn(stack_top: usize, id: &'static Atom, body: extern "C" fn()) -> isize {
        calls::make(libc::SYS_clone, &mut || {
            let expected = Self::helper_stack().addr() + size_of::<HelperStack>();
            with(|world| {
                let is_deaf = world.me().blocked & super::bit(libc::SIGPROF) != 0;
                if !is_deaf || stack_top != expected || world.find(HELPER_ID).is_some() {
                    world
                        .violate(Harmless, "Its helper takes signals, or has no stack of its own.");
                }
                world.count("helpers");
                world.store(
                    address_of(id),
                    HELPER_ID as usize,
                    Site::UNORDERED,
                    false,
                    Location::caller(),
                );
            });
            let run = move || {
                body();
                Self::store(id, 0, Site::UNORDERED);
            };
            schedule::spawn("helper", HELPER_ID, Box::new(run));
            with(|world| {
                let helper = world.threads.last_mut().filter(|_| world.setting.starves_helper);
                helper.into_iter().for_each(|helper| helper.state = State::Spinning(0));
            });
            Ok(HELPER_ID as usize)
        })
    }

    #[track_caller]
    fn load(atom: &Atom, site: Site) -> usize {
        let caller = Location::caller();
        schedule::step();
        with(|world| world.load(address_of(atom), site, true, caller).0)
    }

    #[track_caller]
    fn store(atom: &Atom, value: usize, site: Site) {
        let caller = Location::caller();
        schedule::step();
        with(|world| world.store(address_of(atom), value, site, false, caller));
    }

    #[track_caller]
    fn add(atom: &Atom, amount: isize, site: Site) -> usize {
        if site == Site::COUNT_IN {
            with(|world| world.count("counted_reads"));
        }
        update(atom, site, &|before| Some(before.wrapping_add_signed(amount)))
    }

    #[track_caller]
    fn swap(atom: &Atom, value: usize, site: Site) -> usize {
        update(atom, site, &|_| Some(value))
    }

    #[track_caller]
    fn replace(atom: &Atom, expected: usize, value: usize, site: Site) -> bool {
        update(atom, site, &|before| (before == expected).then_some(value)) == expected
    }

    #[track_caller]
    fn fence(site: Site) {
        let caller = Location::caller();
        schedule::step();
        with(|world| {
            let (me, order) = (world.running, world.ordering(site));
            world.memory.fence(&mut world.threads[me].clock, order);
            world
                .note(site.name, || format!("fence ({order:?})"))
                .map(|event| event.source = caller)
        });
    }

    fn thread_pointer() -> usize {
        with_me(|me| me.pointer())
    }

    fn recorded_id() -> i32 {
        with(|world| if world.setting.records_ids { world.me().id } else { 77 })
    }

    fn is_single_threaded() -> bool {
        with(|world| !world.has_had_threads)
    }

    fn realtime_signals() -> RangeInclusive<i32> {
        with(|world| world.leave_the_library("the C library"));
        34..=64
    }

    fn with_variable<R>(name: &CStr, use_it: impl FnOnce(&[u8]) -> R) -> R {
        with(|world| world.leave_the_library("getenv"));
        use_it(with(|world| if name == c"MCACHE_RECLAIM" { world.setting.variable } else { b"" }))
    }

    fn rseq_area() -> Option<(isize, u32)> {
        with(|world| world.setting.rseq)
    }

    fn is_watched() -> bool {
        with(|world| world.setting.is_watched)
    }

    fn show_release(address: usize) {
        with(|world| {
            world.leave_the_library("a sanitizer");
            world.shown.push((address, true));
        });
    }

    fn show_acquire(address: usize) {
        with(|world| {
            world.leave_the_library("a sanitizer");
            world.shown.push((address, false));
        });
    }

    fn show_roots(region: Range<usize>) {
        with(|world| {
            world.leave_the_library("a sanitizer");
            world.roots.push(region);
        });
    }
}

fn statics() -> &'static super::state::Statics {
    // SAFETY: they are boxed, and outlive every thread of the execution.
    with(|world| unsafe { &*ptr::from_ref(&*world.statics) })
}

// SAFETY: the reader is the twin, with each table access checked.
unsafe impl Host for Modelled {
    const LOCK_SPINS: usize = 1;
    const TRIAL_ROUNDS: usize = 16;

    fn process() -> &'static Process {
        &statics().process
    }

    fn gate() -> &'static Atom {
        &statics().gate
    }

    fn roster() -> Roster {
        let statics = statics();
        Roster { seats: &statics.seats, used: &statics.used, broom: &statics.broom }
    }

    /// Only a number: the helper runs as a coroutine.
    fn helper_stack() -> *const UnsafeCell<HelperStack> {
        ptr::without_provenance(1 << 20)
    }

    fn handler() -> usize {
        HANDLER
    }

    #[track_caller]
    fn read_mask<L: Layout>(_: &Atom, mask: &Atom) -> usize {
        Self::load(mask, Site::READ_MASK)
    }

    unsafe fn probe<L: Layout, const MARKED: bool>(
        gate: Gate,
        buckets: &Atom,
        key: usize,
        probe: Probe,
    ) -> Outcome {
        schedule::step();
        with(|world| {
            let expected = cache_core::seam::gate_for(RSEQ_AREA);
            if !MARKED && Some(gate) != expected {
                world.violate(Frees, "A reader armed something other than its thread's rseq area.");
            }
            (world.me().is_in_marked_range, world.me().must_restart) = (MARKED, false);
        });
        let mut reader = Reader { buckets: address_of(buckets), published: 0 };
        let outcome = twin::probe(&mut reader, L::SHAPE, key, probe);
        with_me(|me| me.is_in_marked_range = false);
        outcome
    }

    unsafe fn spin(area: isize, barrier: &Atom, inside: &Atom) -> usize {
        with_me(|me| {
            me.must_restart = false;
            // SAFETY: the caller's promise.
            unsafe { poke(me.pointer().wrapping_add_signed(area + 8), 1) };
        });
        // It is always the newest value, since the loop would go on until it saw that.
        let look = || {
            schedule::step();
            // SAFETY: it is an atom's address.
            (!with_me(|me| me.must_restart)).then(|| unsafe { peek(address_of(barrier)) })
        };
        match look() {
            None => return trial_ended::ABORTED,
            Some(0) => Self::store(inside, 1, Site::UNORDERED),
            Some(_) => return trial_ended::LATE,
        }
        for _ in 0..3 {
            schedule::give_way();
            with(|world| {
                if world.setting.preemptions != 0 {
                    world.setting.preemptions -= 1;
                    schedule::deschedule(world);
                } else if world.setting.stray_aborts != 0 {
                    world.setting.stray_aborts -= 1;
                    world.me().must_restart = true;
                }
            });
            match look() {
                None => return trial_ended::ABORTED,
                Some(2) => return trial_ended::SURVIVED,
                Some(_) => {}
            }
        }
        trial_ended::TIRED
    }
}

/// A pass through a range.
struct Reader {
    buckets: usize,
    published: usize,
}

impl Reader {
    fn goes_on() -> Option<()> {
        schedule::step();
        with(|world| {
            if !world.me().must_restart {
                return Some(());
            }
            world.count("restarts");
            world.note("restart", String::new).and(None)
        })
    }
}

impl twin::Loads for Reader {
    #[track_caller]
    fn buckets(&mut self) -> Option<usize> {
        let caller = Location::caller();
        Self::goes_on()?;
        let (word, store) =
            with(|world| world.load(self.buckets, Site::READ_BUCKETS, true, caller));
        self.published = store;
        Some(word)
    }

    #[track_caller]
    fn word(&mut self, table: usize, offset: isize, site: Site) -> Option<usize> {
        let caller = Location::caller();
        signals::run_hosts_handler();
        Self::goes_on()?;
        Some(with(|world| {
            world.read_table(table, self.published);
            world.load(table.wrapping_add_signed(offset), site, true, caller).0
        }))
    }
}
