//! Proof for a sleeping thread that does not wake it, since a signal would give it EINTR.
//!
//! Its PC is not enough: it may sleep in a handler, on top of a reader. So its mark is read from
//! outside. The kernel knows where each thread's robust-futex list is, and glibc keeps that in
//! the thread's descriptor, at the same distance from the mark in every thread.

use std::ptr;

use super::threads::gettid;
use super::{mark, procfs};
use crate::platform::Tid;

/// In glibc's descriptor, the thread's id lies this far before the list's head.
const ID_BEFORE_HEAD: usize = 16;

/// How many lookups the thread has under way, if it was just now off its CPU.
///
/// Leaving the CPU made its mark visible, and what it starts after waking sees our past.
pub fn depth_if_asleep(thread: Tid) -> Option<usize> {
    if !procfs::was_off_cpu(thread) {
        return None;
    }
    let me = gettid();
    let distance = mark::address().wrapping_sub(list_head(me, me)?);
    let depth = peek(me, list_head(me, thread)?.wrapping_add(distance))?;
    // Acquire, with the reader's release of its mark: its table loads are over.
    std::sync::atomic::fence(std::sync::atomic::Ordering::Acquire);
    Some(depth)
}

/// The head of a thread's robust list, if it lies in a descriptor that bears the thread's id.
fn list_head(me: Tid, thread: Tid) -> Option<usize> {
    let (mut head, mut length) = (0_usize, 0_usize);
    // SAFETY: the kernel writes one word to each.
    let status =
        unsafe { libc::syscall(libc::SYS_get_robust_list, thread, &mut head, &mut length) };
    (status == 0 && peek(me, head.checked_sub(ID_BEFORE_HEAD)?)? as Tid == thread).then_some(head)
}

/// Reads a word through the kernel, since the thread may exit and its stack be unmapped.
fn peek(me: Tid, address: usize) -> Option<usize> {
    let mut word = 0_usize;
    let vector = |base| libc::iovec { iov_base: base, iov_len: size_of::<usize>() };
    let (to, from) = (vector((&raw mut word).cast()), vector(ptr::without_provenance_mut(address)));
    // SAFETY: the kernel writes only `word`. A thread's id serves even if the main one has exited.
    let read = unsafe { libc::process_vm_readv(me, &to, 1, &from, 1, 0) };
    (read == size_of::<usize>() as isize).then_some(word)
}

/// Whether the thread with this thread pointer has the process's own id.
pub fn is_main_thread(thread: usize) -> bool {
    let me = gettid();
    let heads = list_head(me, me).zip(list_head(me, std::process::id() as Tid));
    heads.is_some_and(|(mine, main)| {
        main.wrapping_sub(mine) == thread.wrapping_sub(crate::arch::thread_pointer())
    })
}
