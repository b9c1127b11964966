//! The system calls. A pointer argument is real memory, and any call that is not here is a violation.

use std::ffi::{CStr, c_int, c_long};
use std::ptr::{with_exposed_provenance as input, with_exposed_provenance_mut as output};
use std::time::Duration;

use cache_core::seam::Tid;
use libc::{EBADF, EFAULT, EINVAL, ENOENT, EPERM, ESRCH};
use suite_common::report::Property::Harmless;

use super::choices::Kind;
use super::memory::{peek, poke};
use super::procfs;
use super::schedule::{self, CPU};
use super::signals::FATAL_IF_BLOCKED;
use super::state::{Barrier, Mapping, State, World, arena, bit, with};

const PAGE: usize = 4096;

type Outcome = Result<usize, c_int>;

macro_rules! names {
    ($($call:ident)*) => { [$((libc::$call, stringify!($call)),)*] };
}

const NAMES: [(c_long, &str); 24] = names!(
    SYS_getpid SYS_gettid SYS_tgkill SYS_mmap SYS_munmap SYS_mprotect SYS_madvise
    SYS_process_vm_readv SYS_rt_sigprocmask SYS_rt_sigaction SYS_sigaltstack SYS_clock_gettime
    SYS_clock_nanosleep SYS_futex SYS_readlinkat SYS_openat SYS_read SYS_close SYS_membarrier
    SYS_sched_setaffinity SYS_getrusage SYS_get_robust_list SYS_clone SYS_uname
);

/// Makes a call, unless a filter or the search has it fail or do nothing. One fault to an execution.
#[track_caller]
pub fn make(number: c_long, work: &mut dyn FnMut() -> Outcome) -> isize {
    schedule::step();
    let filtered = with(|world| {
        world.calls.push(number);
        let standing = world.filters.iter().find(|(filtered, _)| *filtered == number);
        standing.map(|&(_, result)| result).or_else(|| fault(world, number))
    });
    let result = filtered.unwrap_or_else(|| work().map_or_else(|e| -e as isize, |n| n as isize));
    let name = NAMES.iter().find(|(known, _)| *known == number).map_or("SYS_?", |(_, name)| name);
    with(|world| {
        let how = if filtered.is_some() { ", having done nothing" } else { "" };
        world.note(&name[4..], || format!("gives {result}{how}"));
    });
    // It may return late. A thread that polls without sleeping must not starve the others.
    if filtered.is_some() && [libc::SYS_futex, libc::SYS_clock_nanosleep].contains(&number) {
        schedule::give_way();
    }
    schedule::step();
    result
}

/// One failure, or a filter from here on. A single false success is beyond any caller to notice.
fn fault(world: &mut World, number: c_long) -> Option<isize> {
    let is_allowed = !world.has_had_fault;
    let option = world.choices.choose(Kind::Fault, if is_allowed { 5 } else { 1 });
    let result = *[-EPERM, -EPERM, -ESRCH, 0].get(option.checked_sub(1)?)? as isize;
    world.has_had_fault = true;
    world.count("faults");
    world.filters.extend((option > 1).then_some((number, result)));
    Some(result)
}

/// # Safety
/// The arguments are those of a sound call.
pub unsafe fn perform(number: c_long, arguments: [usize; 6]) -> Outcome {
    // SAFETY: the caller's promise.
    unsafe {
        match number {
            libc::SYS_futex => futex(arguments),
            libc::SYS_clock_nanosleep => sleep(arguments),
            _ => with(|world| perform_at_once(world, number, arguments)),
        }
    }
}

unsafe fn perform_at_once(world: &mut World, number: c_long, arguments: [usize; 6]) -> Outcome {
    let [a, b, c, d, ..] = arguments;
    // SAFETY: the caller's promise.
    unsafe {
        match number {
            libc::SYS_getpid => return Ok(world.process_id as usize),
            libc::SYS_gettid => return Ok(world.me().id as usize),
            libc::SYS_tgkill => tgkill(world, a as Tid, b as Tid, c as c_int)?,
            libc::SYS_mmap => return map(world, arguments),
            libc::SYS_munmap | libc::SYS_mprotect => unmap(world, a, b),
            libc::SYS_madvise => advise(world, a, b, c as c_int)?,
            libc::SYS_process_vm_readv => return read_frame(world, arguments),
            libc::SYS_rt_sigprocmask if d == 8 => change_mask(world, a as c_int, peek(b), c),
            libc::SYS_rt_sigaction if d == 8 => change_action(world, a as c_int, b, c)?,
            libc::SYS_sigaltstack => change_alternate_stack(world, a, b),
            libc::SYS_clock_gettime => {
                world.now += Duration::from_micros(50);
                *output(b) = [world.now.as_secs(), world.now.subsec_nanos().into()];
            }
            libc::SYS_readlinkat => {
                let target = procfs::link(world, text(b)).ok_or(ENOENT)?;
                return Ok(copy(target.as_bytes(), c, d));
            }
            libc::SYS_openat if c as c_int == libc::O_CLOEXEC => return open(world, text(b)),
            libc::SYS_read => {
                let file = own_file(world, a)?;
                let count = copy(&world.files[file].1, b, c);
                world.files[file].1.drain(..count);
                return Ok(count);
            }
            libc::SYS_close if a == usize::MAX => return Err(EBADF),
            libc::SYS_close => own_file(world, a).map(|file| drop(world.files.remove(file)))?,
            libc::SYS_membarrier => return membarrier(world, a as c_int, b as u32),
            libc::SYS_sched_setaffinity if b >= 16 => {
                let all = u128::from(!world.setting.has_one_cpu) << (CPU + 1) | 1 << CPU;
                let cpus = input::<u128>(c).read_unaligned() & all;
                let thread = world.find(a as Tid).ok_or(ESRCH)?;
                world.threads[thread].is_apart = cpus == 1 << (CPU + 1);
                (cpus != 0).then_some(()).ok_or(EINVAL)?;
            }
            libc::SYS_getrusage if a as c_int == libc::RUSAGE_THREAD => {
                let usage = &mut *output::<libc::rusage>(b);
                *usage = std::mem::zeroed();
                let stops = if world.setting.is_traced { world.steps } else { 5 };
                (usage.ru_nvcsw, usage.ru_nivcsw) = (stops as _, world.me().switches as _);
            }
            libc::SYS_uname => {
                let (major, minor) = world.setting.version;
                let release = a + std::mem::offset_of!(libc::utsname, release);
                copy(format!("{major}.{minor}.0-1\0").as_bytes(), release, 65);
            }
            libc::SYS_get_robust_list => {
                let thread = if a == 0 { Some(world.running) } else { world.find(a as Tid) };
                poke(b, world.threads[thread.ok_or(ESRCH)?].pointer() + 0x2e0);
            }
            _ => world.violate(Harmless, format!("The model has no call {number}{arguments:x?}.")),
        }
    }
    Ok(0)
}

unsafe fn text<'a>(address: usize) -> &'a str {
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(input(address)) }.to_str().unwrap_or_default()
}

unsafe fn copy(bytes: &[u8], to: usize, room: usize) -> usize {
    let count = bytes.len().min(room);
    // SAFETY: the caller's promise.
    unsafe { output::<u8>(to).copy_from(bytes.as_ptr(), count) };
    count
}

fn tgkill(world: &mut World, process: Tid, thread: Tid, signal: c_int) -> Result<(), c_int> {
    let Some(thread) = world.find(thread).filter(|_| process == world.process_id) else {
        world.learn_of_exits();
        return Err(ESRCH);
    };
    if signal != 0 {
        world.count("signals");
        world.signals_sent += 1;
        world.threads[thread].pending |= bit(signal);
    }
    Ok(())
}

fn map(world: &mut World, [address, bytes, protection, flags, file, _]: [usize; 6]) -> Outcome {
    let required = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    let flags = flags as c_int & !(libc::MAP_STACK | libc::MAP_NORESERVE);
    let protection = protection as c_int;
    if (address, flags, file) != (0, required, usize::MAX) || protection & libc::PROT_READ == 0 {
        return Err(EINVAL);
    }
    let range = world.unmapped..world.unmapped + bytes.next_multiple_of(PAGE);
    if range.end > arena().end {
        return Err(libc::ENOMEM);
    }
    // The gap catches an overrun.
    world.unmapped = range.end + PAGE;
    let is_writable = protection & libc::PROT_WRITE != 0;
    world.mappings.push(Mapping { range: range.clone(), is_writable, is_wiped_on_fork: false });
    Ok(range.start)
}

/// Takes the front off a mapping, or all of it along with a guard that was taken off before.
fn unmap(world: &mut World, start: usize, bytes: usize) {
    let end = start + bytes;
    match world.mappings.iter_mut().find(|m| start <= m.range.start && m.range.start < end) {
        Some(mapping) if end <= mapping.range.end => mapping.range.start = end,
        _ => world.violate(Harmless, "It unmapped or protected memory that is not its own."),
    }
    world.mappings.retain(|mapping| !mapping.range.is_empty());
}

fn advise(world: &mut World, start: usize, bytes: usize, advice: c_int) -> Result<(), c_int> {
    let range = start..start + bytes.next_multiple_of(PAGE);
    let mapping = world.mappings.iter_mut().find(|mapping| mapping.range == range);
    let Some(mapping) = mapping else {
        world.violate(Harmless, "It gave advice on other than one whole mapping of its own.");
        return Err(EINVAL);
    };
    match advice {
        libc::MADV_WIPEONFORK => mapping.is_wiped_on_fork = true,
        // SAFETY: the mapping is in the arena.
        libc::MADV_DONTNEED => unsafe { world.memory.wipe(range.clone()) },
        libc::MADV_HUGEPAGE => {}
        _ => return Err(EINVAL),
    }
    world.advice.push((range, advice));
    Ok(())
}

/// The only memory that the library reads in this way is the frame that its thread's mark names.
unsafe fn read_frame(world: &mut World, [thread, to, _, from, ..]: [usize; 6]) -> Outcome {
    world.find(thread as Tid).ok_or(ESRCH)?;
    let frame = world.me().frame;
    // SAFETY: the caller's promise.
    unsafe {
        let word = frame.contents.filter(|_| peek(from) == frame.mark).ok_or(EFAULT)?;
        Ok(copy(&word.to_ne_bytes(), peek(to), peek(to + 8)))
    }
}

unsafe fn change_mask(world: &mut World, how: c_int, set: usize, before: usize) {
    let set = set as u64 & !bit(libc::SIGKILL);
    if how == libc::SIG_BLOCK && set & FATAL_IF_BLOCKED != 0 {
        world.violate(Harmless, "It blocked a signal that then kills the process.");
    }
    let me = world.me();
    // SAFETY: the caller's promise.
    unsafe { poke(before, me.blocked as usize) };
    me.blocked = if how == libc::SIG_BLOCK { me.blocked | set } else { set };
}

unsafe fn change_action(
    world: &mut World,
    signal: c_int,
    new: usize,
    old: usize,
) -> Result<(), c_int> {
    if !(1..=64).contains(&signal) || new != 0 && signal == libc::SIGKILL {
        return Err(EINVAL);
    }
    if let Some(act) = world.before_sigaction.take_if(|_| new != 0) {
        act(world);
    }
    let before = world.actions.iter().find(|(number, _)| *number == signal);
    // SAFETY: the caller's promise.
    unsafe {
        *output(old) = before.map_or([0; 4], |&(_, action)| action);
        if new != 0 {
            world.actions.retain(|(number, _)| *number != signal);
            world.actions.push((signal, *input(new)));
        }
    }
    Ok(())
}

unsafe fn change_alternate_stack(world: &mut World, new: usize, old: usize) {
    let stack = &mut world.me().alternate_stack;
    let ss_flags = if stack.start == stack.end { libc::SS_DISABLE } else { 0 };
    // SAFETY: the caller's promise.
    unsafe {
        if old != 0 {
            *output(old) =
                libc::stack_t { ss_sp: output(stack.start), ss_flags, ss_size: stack.len() };
        }
        if let Some(new) = input::<libc::stack_t>(new).as_ref() {
            *stack = new.ss_sp.addr()..new.ss_sp.addr() + new.ss_size;
            world.me().given_stack = world.me().alternate_stack.clone();
            if ss_flags == 0 {
                world.violate(Harmless, "It replaced a thread's alternate signal stack.");
            }
        }
    }
}

fn open(world: &mut World, path: &str) -> Outcome {
    let contents = procfs::file(world, path).ok_or(ENOENT)?;
    let lowest = if world.setting.has_standard_input { 3 } else { 0 };
    let file = (lowest..).find(|file| world.files.iter().all(|(open, _)| open != file));
    world.files.extend(file.map(|file| (file, contents.into_bytes())));
    file.ok_or(EBADF)
}

fn own_file(world: &mut World, file: usize) -> Outcome {
    let index = world.files.iter().position(|(open, _)| *open == file);
    if index.is_none() {
        world.violate(Harmless, format!("It used the host's descriptor {file}."));
    }
    index.ok_or(EBADF)
}

fn membarrier(world: &mut World, command: c_int, flags: u32) -> Outcome {
    const RESTART: c_int = libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ;
    const REGISTER: c_int = libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_RSEQ;
    const REGISTRATIONS: c_int = 512;
    let kind = world.setting.barrier;
    let offered = match kind {
        Barrier::Missing => RESTART - 1,
        Barrier::Forgetful => REGISTRATIONS - 1,
        _ => 2 * REGISTRATIONS - 1,
    };
    match command {
        _ if flags != 0 || command & !offered != 0 => return Err(EINVAL),
        libc::MEMBARRIER_CMD_QUERY => return Ok(offered as usize),
        REGISTRATIONS => return Ok(if world.is_registered { REGISTER as usize } else { 16 }),
        REGISTER => {
            if world.has_had_threads {
                world.count("grace_periods");
            }
            world.is_registered = true;
        }
        RESTART if kind == Barrier::Faked => {}
        RESTART if world.is_registered => {
            let mut all = world.me().clock;
            world.threads.iter().for_each(|thread| all.join(&thread.clock));
            for thread in &mut world.threads {
                thread.clock.join(&all);
                thread.must_restart |= kind != Barrier::NeverAborts && !thread.is_in_marked_range;
            }
        }
        _ => return Err(EPERM),
    }
    Ok(0)
}

unsafe fn futex([address, operation, value, limit, ..]: [usize; 6]) -> Outcome {
    match operation as c_int ^ libc::FUTEX_PRIVATE_FLAG {
        // SAFETY: the caller's promise.
        libc::FUTEX_WAIT if unsafe { peek(address) } as u32 != value as u32 => Err(libc::EAGAIN),
        libc::FUTEX_WAIT if limit != 0 => {
            with(|world| world.count("waits"));
            schedule::block(State::Waiting(address));
            Ok(0)
        }
        libc::FUTEX_WAKE => Ok(with(|world| {
            let waiters = world.threads.iter_mut().filter(|t| t.state == State::Waiting(address));
            waiters.take(value).map(|waiter| waiter.state = State::Running).count()
        })),
        _ => Err(libc::ENOSYS),
    }
}

unsafe fn sleep([_, _, length, ..]: [usize; 6]) -> Outcome {
    // SAFETY: the caller's promise.
    let [seconds, nanoseconds]: [u64; 2] = unsafe { *input(length) };
    with(|world| {
        world.now += Duration::new(seconds, nanoseconds as u32);
        if world.setting.version < (6, 19) {
            schedule::deschedule(world);
        } else {
            // A thread in a system call is in no sequence, so its descriptor is left alone.
            world.me().switches += 1;
        }
    });
    schedule::give_way();
    Ok(0)
}
