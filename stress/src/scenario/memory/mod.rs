//! Makes misuse of memory visible, and measures how much is in use.

pub mod guard;

/// Fills freed memory.
pub const POISON: usize = usize::from_ne_bytes([0xa5; 8]);
/// Fills memory that is handed out uninitialised. glibc uses the poison's complement.
pub const JUNK: usize = !POISON;

/// Where a scenario's tables come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Heap {
    /// The subject's own allocator, which soon reuses what is freed.
    Own,
    /// Pages of their own, which are not reused for a long time.
    Guarded,
}

pub fn page_size() -> usize {
    // SAFETY: it has no preconditions.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

pub fn poison_freed_heap() {
    // SAFETY: this option only changes the contents of memory that nobody may read.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_PERTURB, (POISON as u8).into())
    };
}

/// Exact, unlike the per-CPU estimate in `statm`. Leaves out code, which is paged in at any time.
pub fn resident_bytes() -> Option<usize> {
    let rollup = std::fs::read_to_string("/proc/self/smaps_rollup").ok()?;
    let kibibytes = |name| {
        let rest = rollup.lines().find_map(|line| line.strip_prefix(name))?;
        rest.split_whitespace().next()?.parse::<usize>().ok()
    };
    Some((kibibytes("Anonymous:")? + kibibytes("Pss_Shmem:").unwrap_or(0)) * 1024)
}
