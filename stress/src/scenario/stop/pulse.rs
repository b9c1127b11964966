//! Tells a thread that is stuck from one that a busy machine keeps off its CPU.

use nix::time::ClockId;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;

/// A thread that was given a CPU this often, and got nowhere, is spinning.
const FRUITLESS_TURNS: u8 = 8;

/// What any thread can see of the one that made this. Its methods are async-signal-safe.
pub struct Pulse {
    stat: File,
    clock: ClockId,
}

/// What has been seen of a thread since it last made progress.
#[derive(Default)]
pub struct Turns {
    count: u8,
    cpu_time: Option<Duration>,
}

impl Pulse {
    /// `None` without `/proc`.
    pub fn of_this_thread() -> Option<Self> {
        let mut clock = 0;
        // SAFETY: the thread is alive, and the call only writes `clock`.
        let status = unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
        let stat = File::open("/proc/thread-self/stat").ok().filter(|_| status == 0)?;
        Some(Self { stat, clock: ClockId::from_raw(clock) })
    }

    /// Ask again and again, while the thread makes no progress.
    pub fn is_stuck(&self, turns: &mut Turns) -> bool {
        let cpu_time = self.clock.now().ok().map(Duration::from);
        turns.count += u8::from(cpu_time.is_none() || cpu_time != turns.cpu_time);
        turns.cpu_time = cpu_time;
        turns.count > FRUITLESS_TURNS || !self.will_go_on_by_itself()
    }

    /// It is runnable, or in a short wait of the kernel's own.
    fn will_go_on_by_itself(&self) -> bool {
        let mut line = [0; 64];
        let length = self.stat.read_at(&mut line, 0).unwrap_or(0);
        // The state follows the name, which is in parentheses.
        let after_name = line[..length].rsplit(|&byte| byte == b')').next();
        matches!(after_name, Some([b' ', b'R' | b'D', ..]))
    }
}
