use std::num::NonZeroUsize;
use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32};
use std::thread;

use cache_core::Cache;
use cache_core::profile::Profile;
use cache_core::seam::{Native, Outcome, Readers};
use proptest::test_runner::{Config, RngSeed};

pub type Words<P> = Cache<NonZeroUsize, NonZeroUsize, P>;

pub fn word(number: usize) -> NonZeroUsize {
    NonZeroUsize::new(number).unwrap()
}

/// Gives each key itself as its value.
pub fn fill<P: Profile>(cache: &Words<P>, keys: impl IntoIterator<Item = usize>) {
    for key in keys {
        cache.insert(word(key), word(key)).unwrap();
    }
}

/// Keys with no even spacing.
pub fn scattered(count: usize) -> Vec<usize> {
    (1..=count).map(|n| (n * n * n + 7 * n).wrapping_mul(0x9e37_79b9) % (1 << 40)).collect()
}

/// Retires one small table.
pub fn make_garbage() {
    let cache: Cache = Cache::new();
    fill(&cache, [1]);
    cache.clear();
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Runs the calling test again in a process of its own, for each value of `MCACHE_RECLAIM`.
pub fn alone(choices: &[&str], test: impl FnOnce()) {
    alone_with(choices, &[], test);
}

pub fn alone_with(choices: &[&str], environment: &[(&str, &str)], test: impl FnOnce()) {
    const INSIDE: &str = "MCACHE_TEST_IS_ALONE";
    if std::env::var_os(INSIDE).is_some() {
        // SAFETY: it takes no pointers. A test that hangs must not outlive the run.
        unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong) };
        return test();
    }
    let name = std::thread::current().name().unwrap().to_owned();
    for choice in choices {
        let output = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", &name, "--nocapture"])
            .envs([(INSIDE, "1"), ("MCACHE_RECLAIM", choice)].iter().chain(environment).copied())
            .output()
            .unwrap();
        let text =
            String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && text.contains("1 passed"), "under {choice}: {text}");
    }
}

/// Makes a test for each profile from a function that is generic over one.
#[macro_export]
macro_rules! for_each_profile {
    ($test:ident) => {
        $crate::for_each_profile!($test: standard Standard, objc756_x86 Objc756X86,
            objc756_arm64 Objc756Arm64, objc781_x86 Objc781X86, objc781_arm64 Objc781Arm64,
            objc781_arm64_32 Objc781Arm64_32, objc818_arm64 Objc818Arm64);
    };
    ($test:ident: $($name:ident $profile:ident),*) => {
        mod $test {$(
            #[test]
            fn $name() {
                super::$test::<cache_core::profile::$profile>();
            }
        )*}
    };
}

/// Runs `child` in a forked process, and gives its answer.
pub fn in_fork(child: impl FnOnce() -> bool) -> bool {
    let mut status = -1;
    // SAFETY: the child leaves by `_exit`.
    unsafe {
        match libc::fork() {
            0 => {
                libc::alarm(20);
                libc::_exit(i32::from(!child()))
            }
            child => libc::waitpid(child, &mut status, 0),
        }
    };
    status == 0
}

/// Runs `test` while a thread named "other", whose id it gets, looks up once, and calls
/// `repeat` after `prepare`.
pub fn beside(prepare: impl FnOnce() + Send, repeat: impl Fn() + Send, test: impl FnOnce(i32)) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    let (id, stop) = (&AtomicI32::new(0), &AtomicBool::new(false));
    thread::scope(|scope| {
        let _stop = Stop(stop);
        let other = move || {
            look_up();
            prepare();
            id.store(gettid(), SeqCst);
            while !stop.load(SeqCst) {
                repeat();
            }
        };
        thread::Builder::new().name("other".to_owned()).spawn_scoped(scope, other).unwrap();
        while id.load(SeqCst) == 0 {
            thread::yield_now();
        }
        make_garbage();
        test(id.load(SeqCst));
    });
}

pub fn block_signals() {
    // SAFETY: the set is filled before it is used.
    unsafe {
        let mut all = std::mem::zeroed();
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_BLOCK, &all, std::ptr::null_mut());
    }
}

pub fn gettid() -> i32 {
    // SAFETY: it takes no arguments.
    unsafe { libc::gettid() }
}

/// Gives this thread a seat, as any lookup under the signal back end does.
pub fn look_up() {
    Native::marked(|| Outcome::Miss);
}

/// Runs `work` as a signal handler would on top of a lookup, and gives how that lookup ends.
pub fn on_top_of_a_lookup(work: impl FnOnce()) -> Option<Outcome> {
    #[inline(never)]
    fn beneath_a_frame(work: impl FnOnce()) {
        let mut frame = [0_u8; 2048];
        std::hint::black_box(&mut frame);
        work();
        std::hint::black_box(&mut frame);
    }
    Native::marked(|| {
        beneath_a_frame(work);
        Outcome::Miss
    })
}

pub fn is_asleep(thread: i32) -> bool {
    let stat = std::fs::read_to_string(format!("/proc/self/task/{thread}/stat")).unwrap();
    stat.rsplit(") ").next().unwrap().starts_with('S')
}

/// Sets a soft limit of this process.
pub fn set_limit(resource: libc::__rlimit_resource_t, soft: u64) {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the calls use only `limit`.
    unsafe {
        libc::getrlimit(resource, &mut limit);
        limit.rlim_cur = soft.min(limit.rlim_max);
        assert_eq!(libc::setrlimit(resource, &limit), 0);
    }
}
