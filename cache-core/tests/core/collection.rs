//! Running short, and the choice of back end. Each test has a process to itself.

use std::time::Duration;

use cache_core::profile::Objc756Arm64;
use cache_core::{Backend, Cache, Error, Reason, Reclaim, backend, collect, configure, statistics};

use crate::support::{
    Words, alone, alone_with, fill, in_fork, make_garbage, scattered, set_limit, word,
};

const BOTH: &[&str] = &["auto", "signal"];

/// A table's buckets and its link.
const fn bytes(capacity: usize) -> usize {
    16 * capacity + 16
}

#[test]
fn running_out_of_memory_leaves_the_cache_as_it_was() {
    alone(BOTH, || {
        let cache: Cache = Cache::new();
        // Until the table is grouped and half full, so that the next key needs another.
        let keys = scattered(1 << 13);
        fill(&cache, keys.iter().copied());
        set_limit(libc::RLIMIT_AS, 1);
        let refused = cache.insert(word(1 << 20), word(1));
        let intact = keys.iter().all(|&key| cache.get(word(key)) == Some(word(key)));
        cache.clear();
        set_limit(libc::RLIMIT_AS, libc::RLIM_INFINITY);
        assert_eq!(
            (refused, intact, cache.get(word(keys[0]))),
            (Err(Error::OutOfMemory), true, None)
        );
    });
}

#[test]
fn a_malformed_choice_keeps_caches_working_and_memory_bounded() {
    alone(&["sginal", "signal:x"], || {
        cache_core::set_garbage_limit(1000);
        let cache: Cache = Cache::new();
        while cache.insert(word(1), word(1)).is_ok() {
            assert_eq!(cache.get(word(1)), Some(word(1)));
            cache.clear();
            assert_eq!(cache.get(word(1)), None);
        }
        assert_eq!(
            (cache.insert(word(1), word(1)), backend()),
            (Err(Error::GarbageLimit), Err(Error::BadEnvironment))
        );
        let kept = cache_core::collect_within(Duration::MAX);
        let obstacle = kept.obstacle.unwrap();
        assert_eq!(obstacle.reason, Reason::NoBackend(Error::BadEnvironment));
        assert!(obstacle.to_string().starts_with("MCACHE_RECLAIM must be"));
        let after = statistics();
        assert!((1001..=1000 + bytes(4)).contains(&kept.kept_bytes) && after.deferrals > 0);
        assert_eq!(
            (after.refused_inserts, after.garbage_limit, after.obstacle),
            (2, 1000, Some(obstacle))
        );
    });
}

#[test]
fn garbage_that_can_be_freed_never_refuses_an_insert() {
    alone(&["rseq"], || {
        // The first collection holds the barrier's trial, which the others would not wait for.
        make_garbage();
        assert_eq!(collect().obstacle, None);
        cache_core::set_garbage_limit(0);
        let churn = || (0..2_000).for_each(|_| fill(&Words::<Objc756Arm64>::new(), 1..12));
        std::thread::scope(|scope| [(); 3].map(|()| scope.spawn(churn)).map(|t| t.join().unwrap()));
        assert_eq!(statistics().deferrals, 0);
    });
}

#[test]
fn the_api_overrides_the_environment_until_the_start() {
    alone(&["rseq"], || {
        for refused in [0, libc::SIGKILL, libc::SIGABRT, libc::SIGPIPE, 65] {
            assert_eq!(
                configure(Reclaim::Signal(Some(refused))),
                Err(Error::SignalUnavailable(refused))
            );
        }
        assert_eq!(configure(Reclaim::Signal(Some(libc::SIGUSR2))), Ok(Backend::Signal));
        make_garbage();
        for met in [Reclaim::Auto, Reclaim::Signal(None), Reclaim::Signal(Some(libc::SIGUSR2))] {
            assert_eq!(configure(met), Ok(Backend::Signal));
        }
        for other in [Reclaim::Rseq, Reclaim::Signal(Some(libc::SIGUSR1))] {
            assert_eq!(configure(other), Err(Error::AlreadyStarted));
        }
    });
}

#[test]
fn the_default_is_rseq() {
    alone(&["", "auto", "rseq"], || {
        assert_eq!(backend().map(|backend| backend.to_string()), Ok("rseq".to_owned()));
        assert_eq!(configure(Reclaim::Rseq), Ok(Backend::Rseq));
    });
}

#[test]
fn without_rseq_the_default_is_signals() {
    alone_with(&["auto"], &[("GLIBC_TUNABLES", "glibc.pthread.rseq=0")], || {
        assert!(configure(Reclaim::Rseq).unwrap_err().to_string().contains("turned off"));
        make_garbage();
        assert_eq!((backend(), collect().freed_tables), (Ok(Backend::Signal), 1));
    });
}

/// Has the kernel refuse this thread one `membarrier` command from now on.
fn refuse_membarrier(command: i32) {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET};
    let op = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    // In `seccomp_data`, the call's number is at 0 and its first argument at 16.
    let mut filter = [
        op(BPF_LD | BPF_ABS, 0, 0),
        op(BPF_JMP | BPF_JEQ, 3, libc::SYS_membarrier as u32),
        op(BPF_LD | BPF_ABS, 0, 16),
        op(BPF_JMP | BPF_JEQ, 1, command as u32),
        op(BPF_RET, 0, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32),
        op(BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    // SAFETY: the kernel copies the program.
    unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1_u64, 0_u64, 0_u64, 0_u64);
        assert_eq!(libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, 0, &program), 0);
    }
}

#[test]
fn rseq_is_not_used_where_membarrier_is_refused() {
    use libc::{
        MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ as RESTART, MEMBARRIER_CMD_QUERY as QUERY,
        MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_RSEQ as REGISTER,
    };
    alone(&["auto"], || {
        for command in [QUERY, RESTART, REGISTER] {
            assert!(in_fork(|| {
                refuse_membarrier(command);
                let refusal = configure(Reclaim::Rseq).unwrap_err().to_string();
                refusal.contains("refuses membarrier") && backend() == Ok(Backend::Signal)
            }));
        }
    });
}

#[test]
fn a_barrier_that_fails_later_keeps_the_garbage() {
    alone(&["rseq"], || {
        make_garbage();
        refuse_membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ);
        let kept = collect();
        let reason = kept.obstacle.map(|obstacle| obstacle.reason);
        assert_eq!((kept.freed_tables, reason), (0, Some(Reason::BarrierFailed(libc::EPERM))));
    });
}
