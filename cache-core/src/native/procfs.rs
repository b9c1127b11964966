//! What `/proc` tells of a thread. It only spares sleepers a signal, so nothing needs it.

use std::ffi::CStr;
use std::io::Write;

use super::calls::{self, call, input, output};
use crate::kernel::Kernel;
use crate::platform::Tid;

const HERE: usize = libc::AT_FDCWD as usize;
/// Lines are cut to this length, which is more than any that matters here.
const LINE: usize = 96;
/// From this version on, `wchan` is read under the lock that a wake-up takes.
const LOCKED_WCHAN: (u32, u32) = (5, 16);

/// What a thread is doing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Running,
    /// It waits, and a signal would end that.
    Asleep,
    /// It is stopped, or waits where no signal reaches it.
    Held,
    Exited,
}

pub struct Status {
    pub state: State,
    pub blocked: u64,
    pub pending: u64,
}

/// This thread's id in `/proc`, which may belong to an outer PID namespace. Async-signal-safe.
pub fn own_id<K: Kernel>() -> Option<Tid> {
    let mut link = [0_u8; 32];
    let arguments = [HERE, input(c"/proc/thread-self"), output(&mut link), link.len()];
    // SAFETY: the kernel writes only `link`.
    let length = unsafe { call::<K, 4>(libc::SYS_readlinkat, arguments) }.ok()?;
    Some(number(link.get(..length)?.rsplit(|&byte| byte == b'/').next()?, 10)? as Tid)
}

/// The status of what `/proc` calls `id`, provided that it is the thread that we call `thread`.
pub fn status<K: Kernel>(id: Tid, thread: Tid) -> Option<Status> {
    let (mut state, mut innermost_id, mut blocked, mut pending) = (None, None, None, None);
    read_of::<K>(id, "status", &mut |line| {
        let mut words = line.split(u8::is_ascii_whitespace);
        match words.next().unwrap_or_default() {
            b"State:" => state = words.next().and_then(|letter| letter.first().copied()),
            // `NSpid` comes later, and has an id for each namespace from `/proc`'s down to ours.
            b"Pid:" | b"NSpid:" => innermost_id = words.next_back().and_then(|id| number(id, 10)),
            b"SigBlk:" => blocked = words.next().and_then(|set| number(set, 16)),
            b"SigPnd:" => pending = words.next().and_then(|set| number(set, 16)),
            _ => {}
        }
    });
    let state = match state? {
        b'R' => State::Running,
        b'S' => State::Asleep,
        b'Z' | b'X' => State::Exited,
        _ => State::Held,
    };
    (innermost_id? == thread as u64).then_some(Status {
        state,
        blocked: blocked?,
        pending: pending?,
    })
}

/// Whether the kernel has just held the thread off its CPU. Its stores are then visible, and what
/// it does on waking sees our past. A state in `status` is read with no lock, and shows neither.
pub fn was_off_cpu<K: Kernel>(id: Tid) -> bool {
    let first_byte = |file| {
        let mut first = None;
        read_of::<K>(id, file, &mut |line| first = first.or(line.first().copied()));
        first
    };
    match first_byte("syscall") {
        // A system call's number or -1, or else "running".
        Some(first) => first == b'-' || first.is_ascii_digit(),
        // A process that is not dumpable cannot open that. This has a function's name, or 0.
        None => {
            first_byte("wchan").is_some_and(|first| first != b'0')
                && calls::kernel_version::<K>() >= Some(LOCKED_WCHAN)
        }
    }
}

pub fn name<K: Kernel>(id: Tid) -> [u8; 16] {
    let mut name = [0; 16];
    read_of::<K>(id, "comm", &mut |line| {
        name.iter_mut().zip(line).for_each(|(to, &from)| *to = from);
    });
    name
}

fn read_of<K: Kernel>(id: Tid, file: &str, each_line: &mut dyn FnMut(&[u8])) {
    let mut path = [0; 48];
    let _ = write!(&mut path[..], "/proc/self/task/{id}/{file}");
    read::<K>(CStr::from_bytes_until_nul(&path).unwrap_or_default(), each_line);
}

/// Gives what lines can be read, with no allocation.
fn read<K: Kernel>(path: &CStr, each_line: &mut dyn FnMut(&[u8])) {
    let Some(file) = open::<K>(path) else { return };
    let (mut block, mut line, mut length) = ([0_u8; 512], [0; LINE], 0);
    // SAFETY: the kernel writes only `block`.
    let fill = |block: &mut [u8]| unsafe {
        call::<K, 3>(libc::SYS_read, [file, output(block), block.len()])
    };
    while let Ok(count @ 1..) = fill(&mut block) {
        for &byte in block.iter().take(count) {
            if byte == b'\n' {
                each_line(&line[..std::mem::take(&mut length)]);
            } else if length < LINE {
                line[length] = byte;
                length += 1;
            }
        }
    }
    if length != 0 {
        each_line(&line[..length]);
    }
    // SAFETY: the descriptor is ours.
    let _ = unsafe { call::<K, 1>(libc::SYS_close, [file]) };
}

/// An `openat` that does nothing gives 0, which is the host's standard input. Only the link that
/// `/proc` keeps for that descriptor could show otherwise, so it must name a file there.
fn open<K: Kernel>(path: &CStr) -> Option<usize> {
    let flags = (libc::O_RDONLY | libc::O_CLOEXEC) as usize;
    // SAFETY: no descriptor has that number. Where closing does nothing, each file would leak.
    if unsafe { call::<K, 1>(libc::SYS_close, [usize::MAX]) } != Err(libc::EBADF) {
        return None;
    }
    // SAFETY: the kernel only reads the path.
    let file = unsafe { call::<K, 3>(libc::SYS_openat, [HERE, input(path), flags]) }.ok()?;
    let is_ours = || {
        let mut link = [0_u8; 6];
        let arguments = [HERE, input(c"/proc/thread-self/fd/0"), output(&mut link), link.len()];
        // SAFETY: the kernel writes only `link`.
        let _ = unsafe { call::<K, 4>(libc::SYS_readlinkat, arguments) };
        link == *b"/proc/"
    };
    (file != 0 || is_ours()).then_some(file)
}

fn number(digits: &[u8], radix: u32) -> Option<u64> {
    u64::from_str_radix(str::from_utf8(digits).ok()?, radix).ok()
}
