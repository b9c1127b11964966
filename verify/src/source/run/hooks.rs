//! What the shim calls. It all runs on the calling thread's coroutine.

use std::ffi::CStr;
use std::sync::atomic::Ordering::Relaxed;

use suite_common::report::Property;

use super::atomics::{Late, can_be_atomic};
use super::call::{Call, Op, Use};
use super::fault::{Checked, Fault};
use super::traps::{self, suspend};
use super::world::{Start, Thread};
use super::{Happening, Role, Site, World, arena, ordering_name, with};
use crate::rc11::{Request, THREADS, Touch};

/// After this many hooks with no request, threads that were just spawned get to start. A loop on a
/// plain flag then shows as the race that it is.
const LONG_STREAK: u64 = 100_000;
/// A thread that calls this many hooks with no request is taken to be in an endless loop.
const ENDLESS_STREAK: u64 = 4_000_000;
/// A `main` may have more to compute than one call of a cache.
const ENDLESS_STREAK_IN_MAIN: u64 = 50_000_000;

pub fn stop(fault: Box<Fault>) -> ! {
    with(|world| world.fault = Some(fault));
    leave_for_good(Request::Fail)
}

fn leave_for_good(request: Request) -> ! {
    suspend(request);
    unreachable!("such a thread is never resumed")
}

pub fn checked<T>(work: impl FnOnce(&mut World) -> Checked<T>) -> T {
    with(work).unwrap_or_else(|fault| stop(fault))
}

/// Begins every hook.
pub fn catch_up(pc: usize) {
    traps::note_progress();
    let (streak, is_late) = with(|world| {
        world.streak += 1;
        (world.streak, world.late.is_some())
    });
    if is_late {
        finish_racy_access();
    }
    if streak == LONG_STREAK {
        suspend(Request::Fence { order: Relaxed, site: 0 });
        with(|world| world.streak = LONG_STREAK);
    } else if streak >= ENDLESS_STREAK
        && pc != 0
        && (streak >= ENDLESS_STREAK_IN_MAIN || !with(|world| world.runs_main))
    {
        let millions = streak / 1_000_000;
        let summary =
            format!("Endless loop at {{here}}: {millions} million plain accesses in a row");
        stop(with(|world| {
            let site = Some(world.site(pc));
            world.violation(Property::Terminates, site, summary, "loop for ever".to_owned())
        }));
    }
}

#[cold]
fn finish_racy_access() {
    let store = with(|world| {
        let Late { cell, store } = world.late.take()?;
        let store =
            store.map(|store| Call { value: arena::load(store.address, store.size), ..store });
        world.put_newest(&cell);
        store
    });
    store.inspect(|store| _ = atomic(store));
}

#[cold]
fn start_racy_access(address: usize, size: usize, pc: usize, writes: bool) {
    let call = Call::new(if writes { Op::Store } else { Op::Load }, address, size, pc, c"racy");
    let loaded = (!writes).then(|| atomic(&call));
    checked(|world| {
        let site = world.site(pc);
        let cell = world.cell(address, size, world.touch(site, writes))?;
        loaded.inspect(|&value| cell.put(value));
        world.late = Some(Late { cell, store: writes.then_some(call) });
        Ok(())
    });
}

pub extern "C" fn touch(address: usize, size: usize, pc: usize, kind: Use) {
    catch_up(pc);
    let writes = matches!(kind, Use::Write | Use::VolatileWrite);
    let is_done = checked(|world| {
        let site = world.site(pc);
        let touch = world.touch(site, writes);
        if kind == Use::Peek {
            return world.find(address, size, touch).map(|_| true);
        }
        let is_volatile = matches!(kind, Use::VolatileRead | Use::VolatileWrite);
        let is_atomic = is_volatile && world.settings.volatile_is_atomic
            || world.settings.racy.contains(&pc.wrapping_sub(world.subject.image.base));
        // A wider copy cannot be given other values. It is only let off its race.
        if is_atomic && size <= 8 && can_be_atomic(address, size) {
            return Ok(false);
        }
        let needs_a_value = matches!(kind, Use::Read | Use::VolatileRead);
        world.access(address, size, Touch { is_atomic, ..touch }, needs_a_value).map(|()| true)
    });
    if !is_done {
        start_racy_access(address, size, pc, writes);
    }
}

pub extern "C" fn enter(return_address: usize, stack_pointer: usize) {
    catch_up(return_address);
    checked(|world| world.enter(return_address, stack_pointer));
}

pub extern "C" fn leave() {
    catch_up(0);
    // Other threads may go on using the locals of `main`, so its frame must stay as it is.
    if with(|world| world.runs_main && world.current == 0 && world.me().frames.len() == 1) {
        leave_for_good(Request::End);
    }
    checked(World::leave);
}

pub fn atomic(call: &Call) -> u128 {
    let asked = checked(|world| world.ask(call));
    let answer = suspend(Request::Access(asked.access));
    checked(|world| world.take_answer(call, &asked, answer));
    answer.value
}

pub extern "C" fn call(call: &Call) -> u128 {
    catch_up(call.pc);
    let site = || with(|world| world.site(call.pc));
    let at_site = |work: &dyn Fn(&mut World, Site) -> Checked<usize>| {
        let site = site();
        checked(|world| work(world, site)) as u128
    };
    match call.op {
        Op::Fence => fence(call, site()),
        Op::Allocate => {
            let (alignment, is_zeroed) = (call.expected as usize, call.value != 0);
            return at_site(&|world, site| world.allocate(call.size, alignment, is_zeroed, site));
        }
        Op::Free => {
            _ = at_site(&|world, site| {
                world.free(call.address, call.value as usize, site).map(|()| 0)
            })
        }
        Op::SizeOf => return at_site(&|world, site| world.size_of(call.address, site)),
        Op::Spawn => {
            let start = Start::Function { function: call.address, argument: call.value as usize };
            return spawn(start, site()) as u128;
        }
        Op::Join => join(call.value as usize, site()),
        Op::End => {
            checked(World::end_locals);
            leave_for_good(Request::End);
        }
        Op::Main => with(|world| world.runs_main = true),
        Op::Exit => {
            with(|world| (world.is_over, world.has_exited) = (true, true));
            leave_for_good(Request::Block);
        }
        Op::Block => leave_for_good(Request::Block),
        Op::Fail => fail(call, site()),
        Op::Refuse => {
            _ = at_site(&|world, site| Err(world.refusal(site, call.name().unwrap_or_default())))
        }
        _ => return atomic(call),
    }
    0
}

fn fence(call: &Call, site: Site) {
    let order = with(|world| world.order_of(call, site, Role::Fence));
    let Some(event) = suspend(Request::Fence { order, site }).event else { return };
    let text = |_: &mut World| {
        call.name().map_or(format!("fence ({})", ordering_name(order)), str::to_owned)
    };
    with(|world| world.note(Happening::Event(event), Some(site), text));
}

fn fail(call: &Call, site: Site) -> ! {
    let what = call.name().unwrap_or_default();
    // SAFETY: it is null, or the text of an assertion.
    let text =
        (call.address != 0).then(|| unsafe { CStr::from_ptr(call.address as _) }.to_string_lossy());
    let summary =
        format!("{what} at {{here}}{}", text.map_or(String::new(), |text| format!(": {text}")));
    stop(with(|world| {
        world.violation(Property::Assertions, Some(site), summary, what.to_lowercase())
    }))
}

/// The driver's own threads come and go unremarked.
fn note_thread(world: &mut World, event: Option<usize>, site: Site, verb: &str, thread: usize) {
    let is_shown = matches!(world.threads[thread].start, Start::Function { .. });
    let text =
        |_: &mut World| if is_shown { format!("{verb} thread {thread}") } else { String::new() };
    event.inspect(|&event| world.note(Happening::Event(event), Some(site), text));
}

pub fn spawn(start: Start, site: Site) -> usize {
    checked(|world| {
        world.spawns += 1;
        if world.spawns > THREADS {
            return Err(world.refusal(site, &format!("more than {THREADS} threads")));
        }
        Ok(())
    });
    let answer = suspend(Request::Spawn);
    with(|world| {
        world.threads.push(Thread::new(start));
        note_thread(world, answer.event, site, "start", answer.value as usize);
    });
    answer.value as usize
}

pub fn join(thread: usize, site: Site) {
    checked(|world| {
        world.me().site = Some(site);
        let is_other = thread != world.current;
        let target = world.threads.get_mut(thread).filter(|target| is_other && !target.is_joined);
        target.map(|target| target.is_joined = true).ok_or_else(|| {
            let summary = "The join at {here} is of no thread that can be joined".to_owned();
            world.violation(Property::Assertions, Some(site), summary, "join".to_owned())
        })
    });
    let answer = suspend(Request::Join(thread));
    with(|world| note_thread(world, answer.event, site, "join", thread));
}
