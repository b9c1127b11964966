//! What `/proc/self` tells of this process's threads.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;

use nix::dir::Dir;
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;

use crate::outcome::Reason;
use crate::platform::Tid;

const PF_EXITING: u64 = 0x4;
/// The flags and names of the kernel's workers: `PF_IO_WORKER` and `PF_USER_WORKER`. Older kernels
/// gave those bits other meanings, so the name must agree.
const WORKERS: [(u64, &[u8]); 3] = [(0x10, b"iou-"), (0x4000, b"vhost-"), (0x4000, b"kvm-")];
const MALFORMED: Reason = Reason::NoProc(libc::EINVAL);
const NO_MEMORY: Reason = Reason::NoProc(libc::ENOMEM);

pub fn list_threads(threads: &mut Vec<Tid>) -> Result<(), Reason> {
    let unreadable = |errno| Reason::NoProc(errno as i32);
    let flags = OFlag::O_RDONLY | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
    for entry in Dir::open(c"/proc/self/task", flags, Mode::empty()).map_err(unreadable)? {
        if let Some(thread) = number(entry.map_err(unreadable)?.file_name().to_bytes(), 10) {
            threads.try_reserve(1).or(Err(NO_MEMORY))?;
            threads.push(thread as Tid);
        }
    }
    Ok(())
}

/// The number of threads, provided that `/proc` knows them by the ids that we do.
pub fn count_threads() -> Result<usize, Reason> {
    let status = read(b"/proc/self/status")?;
    // `NSpid` has an id for each namespace from that of `/proc` down to ours.
    let ids = field(&status, "NSpid:").or_else(|| field(&status, "Pid:")).ok_or(MALFORMED)?;
    if number(ids, 10) != Some(u64::from(std::process::id())) {
        return Err(Reason::ForeignProc);
    }
    Ok(field(&status, "Threads:").and_then(|count| number(count, 10)).ok_or(MALFORMED)? as usize)
}

pub struct Status {
    pub has_exited: bool,
    /// Bit n - 1 stands for signal n.
    pub blocked: u64,
    pub pending: u64,
}

pub fn status(thread: Tid) -> Result<Status, Reason> {
    let status = read_of(thread, "status")?;
    let signals = |name| field(&status, name).and_then(|set| number(set, 16)).ok_or(MALFORMED);
    Ok(Status {
        has_exited: matches!(field(&status, "State:"), Some([b'Z' | b'X', ..])),
        blocked: signals("SigBlk:")?,
        pending: signals("SigPnd:")?,
    })
}

/// Whether the thread is exiting or is a worker of the kernel's. Neither will run user code.
pub fn is_confined_to_kernel(thread: Tid) -> bool {
    read_of(thread, "stat").is_ok_and(|stat| shows_confinement(&stat))
}

fn shows_confinement(stat: &[u8]) -> bool {
    // The name, in brackets, may hold anything. The flags are the seventh field after it.
    let from_name = stat.splitn(2, |&byte| byte == b'(').last().unwrap_or_default();
    let after_name = stat.rsplit(|&byte| byte == b')').next().unwrap_or_default();
    let flags = after_name.split(|&byte| byte == b' ').nth(7).and_then(|flags| number(flags, 10));
    let is_worker = |flags: u64| {
        WORKERS.iter().any(|&(flag, prefix)| flags & flag != 0 && from_name.starts_with(prefix))
    };
    flags.is_some_and(|flags| flags & PF_EXITING != 0 || is_worker(flags))
}

/// Whether the thread was off its CPU, in the kernel, throughout a look at its registers.
pub fn was_off_cpu(thread: Tid) -> bool {
    // The file starts with a system call's number or -1, or else says "running".
    read_of(thread, "syscall").is_ok_and(|text| matches!(text.first(), Some(b'-' | b'0'..=b'9')))
}

pub fn name(thread: Tid) -> [u8; 16] {
    let mut name = [0; 16];
    let text = read_of(thread, "comm").unwrap_or_default();
    name.iter_mut().zip(text.trim_ascii_end()).for_each(|(to, &from)| *to = from);
    name
}

fn read_of(thread: Tid, file: &str) -> Result<Vec<u8>, Reason> {
    let mut path = io::Cursor::new([0; 48]);
    write!(path, "/proc/self/task/{thread}/{file}").or(Err(MALFORMED))?;
    read(&path.get_ref()[..path.position() as usize])
}

/// Running out of memory is an error here, never an abort.
fn read(path: &[u8]) -> Result<Vec<u8>, Reason> {
    let mut text = Vec::new();
    text.try_reserve(2048).or(Err(NO_MEMORY))?;
    // `take` spares the calls that ask a file for its size, which these do not know.
    File::open(OsStr::from_bytes(path))
        .and_then(|file| file.take(u64::MAX).read_to_end(&mut text))
        .map_err(|error| error.raw_os_error().map_or(NO_MEMORY, Reason::NoProc))?;
    Ok(text)
}

fn field<'a>(text: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let mut lines = text.split(|&byte| byte == b'\n');
    lines.find_map(|line| line.strip_prefix(name.as_bytes())).map(<[u8]>::trim_ascii)
}

fn number(digits: &[u8], radix: u32) -> Option<u64> {
    u64::from_str_radix(str::from_utf8(digits).ok()?, radix).ok()
}

#[cfg(test)]
mod tests {
    use super::shows_confinement;

    #[test]
    fn a_worker_needs_both_its_flag_and_its_name() {
        let is_confined = |(name, flags): (&str, u64)| {
            shows_confinement(format!("9 ({name}) R 1 8 8 0 -1 {flags} 0 0").as_bytes())
        };
        let confined = [("iou-wrk-8", 0x4050), ("vhost-8", 0x4040), ("exiting", 0x44)];
        let free = [("iou-wrk-8", 0x40), ("(iou-", 0x4050), (") R 4 4 4 4 4 4", 0x40)];
        assert_eq!((confined.map(is_confined), free.map(is_confined)), ([true; 3], [false; 3]));
    }
}
