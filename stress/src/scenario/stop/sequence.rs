//! Lets single steps into a restartable sequence, which the kernel would abort at the first one.
//!
//! The thread leaves rseq while it is stepped. Where it stops, this does what the kernel would
//! have done there. Nothing may be freed in between.

use super::trap::program_counter;
use libc::ucontext_t;
use std::cell::Cell;

/// What glibc registers on x86_64.
const AREA_BYTES: usize = 32;
const SIGNATURE: u32 = 0x5305_3053;
const UNREGISTER: i32 = 1;

/// The head of the kernel's `struct rseq`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Area {
    cpu: [u32; 2],
    sequence: *const Sequence,
}

/// The kernel's `struct rseq_cs`.
#[repr(C)]
struct Sequence {
    version_and_flags: u64,
    start: usize,
    length: usize,
    abort: usize,
}

/// Holds this thread's area for as long as the kernel does not watch it.
#[derive(Default)]
pub struct Suspension(Cell<Option<*mut Area>>);

impl Suspension {
    /// Does nothing where rseq is off.
    pub fn begin() -> Self {
        let leave = |area: &*mut Area| {
            // SAFETY: the area is this thread's. It keeps its CPU, or a library would think rseq off.
            unsafe {
                let registered = area.read_volatile();
                let has_left = rseq(*area, UNREGISTER);
                if has_left {
                    area.write_volatile(Area { sequence: std::ptr::null(), ..registered });
                }
                has_left
            }
        };
        Self(Cell::new(glibcs_area().filter(leave)))
    }

    /// Where the kernel would send the thread, if it has stopped inside a sequence.
    pub fn abort_address(&self, context: &ucontext_t) -> Option<usize> {
        // SAFETY: the area is this thread's, and names a live descriptor or none.
        let armed = self.0.get().and_then(|area| unsafe { area.read_volatile().sequence.as_ref() });
        let Sequence { start, length, abort, .. } = armed?;
        (program_counter(context).wrapping_sub(*start) < *length).then_some(*abort)
    }

    /// In the handler that has stopped the thread.
    pub fn end_at(&self, context: &mut ucontext_t) {
        if let Some(abort) = self.abort_address(context) {
            super::trap::jump(context, abort);
        }
        self.end();
    }

    fn end(&self) {
        if let Some(area) = self.0.take() {
            // SAFETY: the area is this thread's, and was registered in just this way before.
            let has_joined = unsafe {
                (&raw mut (*area).sequence).write_volatile(std::ptr::null());
                rseq(area, 0)
            };
            assert!(has_joined, "rseq takes back an area that it has just let go");
        }
    }
}

impl Drop for Suspension {
    fn drop(&mut self) {
        self.end();
    }
}

/// # Safety
/// `area` lives as long as this thread.
unsafe fn rseq(area: *mut Area, flags: i32) -> bool {
    // SAFETY: the caller's promise.
    unsafe { libc::syscall(libc::SYS_rseq, area, AREA_BYTES, flags, SIGNATURE) == 0 }
}

fn glibcs_area() -> Option<*mut Area> {
    // SAFETY: where this symbol exists it is a constant offset from the thread pointer, which on
    // x86_64 is what `pthread_self` gives.
    unsafe {
        let offset = libc::dlsym(libc::RTLD_DEFAULT, c"__rseq_offset".as_ptr()).cast::<isize>();
        let offset = offset.as_ref().filter(|_| super::CAN_STEP)?;
        Some((libc::pthread_self() as *mut Area).wrapping_byte_offset(*offset))
    }
}
