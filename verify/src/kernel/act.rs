//! What a scenario's threads can do, and what is expected of each call.

use std::cell::{Cell, RefCell};
use std::ffi::c_long;
use std::mem::ManuallyDrop;
use std::rc::Rc;
use std::time::Duration;

use cache_core::profile::Standard;
use cache_core::seam::{
    self, Gate, Hosted, Layout, Memory, Patience, Probe, RawCache, Readers, Site, Tid,
};
use cache_core::{Error, Obstacle, Reason};
use suite_common::report::Property::{self, Finds, Frees, Fresh, Harmless, RightValue};

use super::machine::{Kind, Modelled, Setting, State, schedule, with, with_me};

/// cache-core's native layer, on the modelled machine.
pub type Library = Hosted<Modelled>;

/// One way in which a host differs from the ordinary.
pub type Quirk = fn(&mut Setting);

pub const KEY: usize = 0x1230;
/// Enough for a few polls.
const PATIENCE: Duration = Duration::from_micros(900);

pub const SCHEDULES: &[Kind] = &[Kind::Switch, Kind::Stale, Kind::Handler];
pub const FAULTS: &[Kind] = &[Kind::Fault];
pub const ANYTHING: &[Kind] = &[Kind::Switch, Kind::Stale, Kind::Handler, Kind::Fault];

/// Flags that threads post and wait for.
pub const READY: u32 = 1;
pub const GO: u32 = 2;
pub const DONE: u32 = 4;
pub const HELD: u32 = 8;

/// One of two caches. Each value tells its cache and key, and the clears finished before its insert.
#[derive(Clone, Copy)]
pub struct Cache(usize);

pub const A: Cache = Cache(0);
pub const B: Cache = Cache(1);

struct Subject {
    /// Never dropped, since that would take the lock outside any execution.
    raw: ManuallyDrop<RawCache<Library, Standard>>,
    clears: Cell<usize>,
}

thread_local!(static CACHES: RefCell<Option<Rc<[Subject; 2]>>> = const { RefCell::new(None) });

/// Starts a scenario with empty caches, on a host that differs from the ordinary in this way.
pub fn set_up(change: impl FnOnce(&mut Setting)) {
    let mut setting = with(|world| world.setting);
    change(&mut setting);
    with(|world| world.setting = setting);
    let subject = |_| Subject { raw: ManuallyDrop::new(RawCache::for_class(0)), clears: 0.into() };
    CACHES.set(Some(Rc::new(std::array::from_fn(subject))));
}

pub fn use_signals(setting: &mut Setting) {
    setting.variable = b"signal";
}

/// Gives a way to choose each back end in turn.
pub fn each_back_end() -> Quirk {
    one_of(&[|_: &mut Setting| (), use_signals])
}

impl Cache {
    fn subject(self) -> &'static Subject {
        // SAFETY: the caches stay until the next execution, and this one's threads are gone by then.
        CACHES.with_borrow(|caches| unsafe { &*caches.as_ref().unwrap().as_ptr().add(self.0) })
    }

    pub fn raw(self) -> &'static RawCache<Library, Standard> {
        &self.subject().raw
    }

    fn stem(self, key: usize) -> usize {
        (key * 2 + self.0) << 8
    }

    pub fn insert(self, key: usize) -> bool {
        tell(format_args!("insert({}, {key:#x})", self.0));
        let result = self.raw().insert(key, self.stem(key) + self.subject().clears.get());
        match result {
            Ok(value) => expect(
                value & !0xff == self.stem(key),
                RightValue,
                "An insert gave a stranger's value.",
            ),
            Err(Error::OutOfMemory) if !is_undisturbed() => {}
            Err(error) => expect(false, Finds, &format!("An insert failed: {error}.")),
        }
        result.is_ok()
    }

    /// Gives the number of clears before the entry that it hit.
    pub fn get(self, key: usize) -> Option<usize> {
        tell(format_args!("get({}, {key:#x})", self.0));
        let (was_looking_up, blocked) =
            with_me(|me| (std::mem::replace(&mut me.is_looking_up, true), me.blocked));
        let value = self.raw().get(key);
        with_me(|me| me.is_looking_up = was_looking_up);
        expect(
            value == 0 || value & !0xff == self.stem(key),
            RightValue,
            "A lookup hit a stranger's value.",
        );
        expect_undisturbed(
            with_me(|me| me.blocked) == blocked,
            Harmless,
            "A lookup changed the signal mask.",
        );
        (value != 0).then_some(value & 0xff)
    }

    /// One marked pass, with no retry whose fence would order it.
    pub fn probe_once(self, key: usize) {
        let (buckets, mask) = self.raw().header();
        let probe = Probe::thorough(Standard::SHAPE, key, Library::load(mask, Site::READ_MASK));
        // SAFETY: the probe comes from this cache's mask, and the machine checks each access.
        Library::marked(|| unsafe {
            Library::probe::<Standard, true>(Gate::MARKED, buckets, key, probe)
        });
    }

    /// With no writer at work.
    pub fn expect_hit(self, key: usize) {
        expect(self.get(key).is_some(), Finds, "A lookup missed, with no writer at work.");
    }

    pub fn clear(self) {
        tell(format_args!("clear({})", self.0));
        self.raw().clear();
        self.subject().clears.update(|clears| clears + 1);
    }

    /// With no other thread at work: the cache fills, forgets and fills again.
    fn expect_working(self) {
        for _ in 0..2 {
            if self.insert(KEY) {
                self.expect_hit(KEY);
            }
            self.clear();
            expect(self.get(KEY).is_none(), Fresh, "A lookup hit after a clear.");
        }
    }
}

fn tell(call: std::fmt::Arguments) {
    with(|world| _ = world.note("call", || call.to_string()));
}

pub fn expect(holds: bool, property: Property, summary: &str) {
    if !holds {
        with(|world| world.violate(property, summary));
        schedule::step();
    }
}

/// Whether no system call has failed or lied.
pub fn is_undisturbed() -> bool {
    with(|world| !world.has_had_fault)
}

pub fn expect_undisturbed(holds: bool, property: Property, summary: &str) {
    expect(holds || !is_undisturbed(), property, summary);
}

/// One of a scenario's own alternatives. The search tries each.
pub fn one_of<T: Copy>(options: &[T]) -> T {
    options[with(|world| world.choices.choose(Kind::Variant, options.len()))]
}

/// From here on the search may depart in these ways.
pub fn race(kinds: &'static [Kind]) {
    with(|world| world.choices.open = kinds);
}

/// Has a call give this result from now on, and do nothing.
pub fn filter(call: c_long, result: isize) {
    with(|world| {
        world.filters.push((call, result));
        world.has_had_fault = true;
    });
}

pub fn calls_during(work: impl FnOnce()) -> Vec<c_long> {
    with(|world| world.calls.clear());
    work();
    with(|world| std::mem::take(&mut world.calls))
}

pub fn spawn_as(name: &'static str, id: Tid, body: impl FnOnce() + 'static) -> Tid {
    schedule::spawn(name, id, Box::new(body));
    id
}

pub fn spawn(name: &'static str, body: impl FnOnce() + 'static) -> Tid {
    spawn_as(name, with(|world| world.process_id + world.threads.len() as Tid), body)
}

pub fn post(flag: u32) {
    with(|world| {
        let clock = world.me().clock;
        world.posted.join(&clock);
        world.flags |= flag;
    });
}

pub fn spin_until(flag: u32) {
    schedule::block(State::Spinning(flag));
}

pub fn join_all() {
    schedule::block(State::Joining);
    with(|world| world.learn_of_exits());
}

pub fn collect_within(patience: Duration) -> Option<Obstacle> {
    tell(format_args!("collect()"));
    let blocked = with_me(|me| me.blocked);
    let obstacle = seam::collect::<Library>(Patience::forced(patience)).obstacle;
    expect_undisturbed(
        with_me(|me| me.blocked) == blocked,
        Harmless,
        "A collection changed the signal mask.",
    );
    with(|world| obstacle.map(|_| world.count("deferrals")));
    obstacle
}

pub fn collect() -> Option<Obstacle> {
    collect_within(PATIENCE)
}

/// Unless a call has failed, a collection now ends in this way.
pub fn expect_collection(reason: Option<Reason>) {
    let found = collect().map(|obstacle| obstacle.reason);
    let summary = format!("A collection's obstacle was {found:?}, and should be {reason:?}.");
    expect_undisturbed(found == reason, Frees, &summary);
}

/// Retires `A`'s table, collects, and has `B` take any table that was freed.
pub fn clear_and_reuse() {
    A.clear();
    collect();
    B.insert(KEY);
}

/// Goes on as the child, in which only this thread is left.
pub fn fork() {
    tell(format_args!("fork()"));
    with(|world| {
        let (me, child) = (world.running, world.process_id + 100);
        for (_, other) in world.threads.iter_mut().enumerate().filter(|(index, _)| *index != me) {
            (other.state, other.id) = (State::Gone, 0);
        }
        world.learn_of_exits();
        (world.process_id, world.me().id, world.me().pending) = (child, child, 0);
        world.files.clear();
        for mapping in world.mappings.iter().filter(|mapping| mapping.is_wiped_on_fork) {
            // SAFETY: the mapping is in the arena.
            unsafe { world.memory.wipe(mapping.range.clone()) };
        }
    });
}

/// Ends the race. Whatever happened in it, the caches work, all is freed and no file is left open.
pub fn finish() {
    join_all();
    race(&[]);
    [A, B].into_iter().for_each(Cache::expect_working);
    expect_collection(None);
    let kept = Library::statistics().garbage_bytes;
    expect_undisturbed(kept == 0, Frees, "Garbage was left after a collection with no obstacle.");
    // A `close` that is refused just as it is needed loses that one file.
    let lost = usize::from(!is_undisturbed());
    expect(with(|world| world.files.len()) <= lost, Harmless, "Files were left open.");
}
