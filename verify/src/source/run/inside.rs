//! What a [`Driver`](super::Driver) can do on one of its threads.

use std::mem::{offset_of, transmute};

use suite_common::report::Property;

use super::call::{ACQUIRE, Awaits, Call, Host, Op, RELEASE};
use super::hooks::{self, checked};
use super::world::Start;
use super::{Happening, World, arena, with};
use crate::rc11::{Moment, Touch};
use crate::source::build::Subject;

/// The addresses of what the shim offers.
#[derive(Clone, Copy)]
pub(super) struct Shim {
    pub host: usize,
    main: usize,
    thread: usize,
    end_thread: usize,
}

/// What a call did to memory other than stacks.
#[derive(Default)]
pub struct Footprint {
    pub addresses: Vec<usize>,
    pub largest_block: usize,
    /// It ran code that had not run before.
    pub is_novel: bool,
}

impl Footprint {
    pub(super) fn note(&mut self, address: usize) {
        if !arena::stack(0).contains(&address) {
            self.addresses.push(address);
        }
    }
}

impl Shim {
    pub(super) fn connect(subject: &Subject) -> Self {
        let find = |name| subject.image.shim(&format!("mcache_model_{name}"));
        let host = Host {
            touch: hooks::touch,
            enter: hooks::enter,
            leave: hooks::leave,
            call: hooks::call,
            thread: 0,
            locals: 0,
            pc: 0,
            has_stored: 0,
            has_membarrier: subject.has_membarrier.into(),
            told: 0,
        };
        // SAFETY: it is the shim's global of that type.
        unsafe { (find("host") as *mut Host).write(host) };
        Self {
            host: find("host"),
            main: find("main"),
            thread: find("thread"),
            end_thread: find("end_thread"),
        }
    }
}

fn run(function: usize, first: usize, second: usize) {
    // SAFETY: the callers pass functions of the subject's that take at most two words.
    unsafe { transmute::<usize, extern "C" fn(usize, usize)>(function)(first, second) }
}

pub(super) fn begin_thread() -> Start {
    checked(|world| {
        if world.me().locals == 0 {
            let (image, site) = (&world.subject.image.locals, world.site(0));
            let start = world.heap.fresh(world.current, image.len(), 4096, &mut world.opened);
            let start = start.ok_or_else(|| world.out_of_memory(site))?;
            // Its parent made them.
            let born = Touch { moment: Moment::default(), ..world.touch(site, true) };
            world.heap.place_locals(start, image, born);
            world.me().locals = start;
            world.show_locals();
        }
        Ok(world.me().start)
    })
}

pub(super) fn end_thread() {
    if let Some(end_thread) = with(|world| (world.current != 0).then_some(world.shim.end_thread)) {
        run(end_thread, 0, 0);
    }
    hooks::catch_up(0);
    checked(World::end_locals);
}

pub(super) fn run_constructors() {
    for &constructor in &with(|world| world.subject).image.constructors {
        run(constructor, 0, 0);
    }
    with(|world| world.heap.take_all_for_roots());
}

pub(super) fn run_function(function: usize, argument: usize) {
    run(with(|world| world.shim.thread), function, argument);
}

pub(super) fn run_main() {
    run(with(|world| world.shim.main), 0, 0);
}

/// Calls the subject. What it does is no further round of a loop in the call before.
pub fn call<T>(text: impl FnOnce() -> String, function: impl FnOnce() -> T) -> T {
    with(|world| {
        let now = world.graph().now(world.current);
        (world.me().since_last, world.me().called_at) = (None, now.number);
        world.note(Happening::Call, None, |_| text());
    });
    let result = function();
    hooks::catch_up(0);
    with(World::forgive_streak);
    result
}

pub fn note(text: impl FnOnce() -> String) {
    with(|world| world.note(Happening::Other, None, |_| text()));
}

pub fn fail(property: Property, summary: String) -> ! {
    hooks::stop(with(|world| world.violation(property, None, summary, String::new())))
}

pub fn spawn(part: usize) -> usize {
    hooks::spawn(Start::Part(part), with(|world| world.site(0)))
}

pub fn join(thread: usize) {
    hooks::join(thread, with(|world| world.site(0)));
}

pub fn now() -> Moment {
    with(|world| world.graph().now(world.current))
}

/// Whether a moment happens before now.
pub fn is_past(moment: Moment) -> bool {
    with(|world| world.graph().is_ordered(moment, world.current))
}

fn flag(op: Op, name: &'static std::ffi::CStr) -> Call {
    Call::new(op, with(|world| world.shim.host) + offset_of!(Host, told), 4, 0, name)
}

/// Lets the thread that listens go on, after all that this one has done.
pub fn tell() {
    hooks::atomic(&Call { value: 1, order: RELEASE, ..flag(Op::Store, c"the others are told") });
}

pub fn listen() {
    hooks::atomic(&Call {
        awaits: Awaits::Differs,
        order: ACQUIRE,
        ..flag(Op::Load, c"the word arrives")
    });
}

pub fn live_bytes() -> usize {
    with(|world| world.heap.live_bytes)
}

pub fn fail_on_a_leak() {
    checked(|world| {
        let Some(block) = world.heap.find_leak(&world.subject.image.writable) else {
            return Ok(());
        };
        let (number, size, born) = (block.number, block.size, block.born);
        let summary = format!(
            "Leak: nothing points to B{number}, {size} bytes allocated at {{there}}, and it is never freed"
        );
        Err(world
            .violation(Property::Frees, None, summary, format!("B{number} is left"))
            .against(born))
    });
}

pub fn footprint(work: impl FnOnce()) -> Footprint {
    let sites = with(|world| {
        world.footprint = Some(Footprint::default());
        world.sites.count()
    });
    work();
    with(|world| Footprint {
        is_novel: world.sites.count() > sites,
        ..world.footprint.take().unwrap_or_default()
    })
}
