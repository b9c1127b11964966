//! The timed loops.

use crate::maps::{Build, Entry, Map, Word};
use crate::workload::{Lookup, Order, uniform};
use std::arch::asm;
use std::time::Instant;

/// How one lookup's answer is used.
pub trait Mode {
    /// Whether the next lookup has to wait for it.
    const CHAINED: bool = false;

    #[inline(always)]
    fn settle(_key: Word, answer: usize) -> usize {
        answer
    }
}

pub struct Throughput;
impl Mode for Throughput {}

pub struct Latency;
impl Mode for Latency {
    const CHAINED: bool = true;
}

/// For uniform keys beside a writer, where a cache may miss but must not answer wrongly.
pub struct MayMiss;
impl Mode for MayMiss {
    #[inline(always)]
    fn settle(key: Word, answer: usize) -> usize {
        if answer == 0 { uniform::value_of(key) } else { answer }
    }
}

/// Each lookup names its table, as a receiver does, so nothing can be hoisted out of the loop.
type Request<'a, M> = (&'a M, Word);

/// One copy of the loop, whose code starts `OFFSET` bytes into a cache line. Sums the answers.
#[inline(never)]
fn look_up<M: Map, D: Mode, const OFFSET: usize>(requests: &[Request<M>]) -> usize {
    const NOP_BYTES: usize = if cfg!(target_arch = "x86_64") { 1 } else { 4 };
    let held = M::Held::default();
    // SAFETY: only no-ops.
    unsafe {
        asm!(".p2align 6", ".rept {}", "nop", ".endr", const OFFSET / NOP_BYTES, options(nostack, preserves_flags));
    }
    let (mut sum, mut zero) = (0_usize, 0);
    for &(map, key) in requests {
        // SAFETY: `Pass::new` saw every answer's top bit clear, so this adds nothing.
        let map = unsafe { &*std::ptr::from_ref(map).byte_add(zero) };
        let answer = D::settle(key, map.get(key | zero, &held));
        sum = sum.wrapping_add(answer);
        if D::CHAINED {
            zero = answer >> (usize::BITS - 1);
        }
    }
    sum
}

pub fn build_all<M: Build>(tables: &[Vec<Entry>]) -> Vec<M> {
    tables.iter().map(|entries| M::build(entries)).collect()
}

/// An order of lookups, bound to one contender's tables.
pub struct Pass<'a, M> {
    warm_up: Vec<Request<'a, M>>,
    timed: Vec<Request<'a, M>>,
    sum: usize,
}

impl<'a, M: Map> Pass<'a, M> {
    /// Panics unless each answer is right.
    pub fn new(maps: &'a [M], order: &Order) -> Self {
        let held = M::Held::default();
        let bind = |&Lookup { table, key, value }: &Lookup| {
            assert!(isize::try_from(value).is_ok(), "the chained loop needs the top bit clear");
            assert_eq!(maps[table].get(key, &held), value, "{} is wrong about {key:#x}", M::NAME);
            (&maps[table], key)
        };
        Self {
            warm_up: order.warm_up.iter().map(bind).collect(),
            timed: order.timed.iter().map(bind).collect(),
            sum: order.timed.iter().fold(0, |sum, lookup| sum.wrapping_add(lookup.value)),
        }
    }

    /// Nanoseconds a lookup, after a warm-up.
    pub fn time<D: Mode>(&self) -> f64 {
        std::hint::black_box(Self::run::<D>(&self.warm_up));
        let (sum, each) = time_on_cpu(self.timed.len(), || Self::run::<D>(&self.timed));
        assert_eq!(sum, self.sum, "{} answered wrongly", M::NAME);
        each
    }

    /// The same in a loop as anyone would write it: through a closure, wherever the linker puts it.
    pub fn time_plainly(&self) -> f64 {
        let held = M::Held::default();
        let get = |&(map, key): &Request<M>| map.get(key, &held);
        std::hint::black_box(self.warm_up.iter().map(get).fold(0, usize::wrapping_add));
        let start = cpu_nanoseconds();
        let sum = self.timed.iter().map(get).fold(0, usize::wrapping_add);
        let elapsed = cpu_nanoseconds() - start;
        assert_eq!(sum, self.sum, "{} answered wrongly", M::NAME);
        elapsed / self.timed.len() as f64
    }

    /// Nanoseconds a lookup, over one pass and as many more as `again` asks for.
    pub fn time_while<D: Mode>(&self, again: impl Fn() -> bool) -> f64 {
        let (start, mut lookups) = (Instant::now(), 0);
        while lookups == 0 || again() {
            assert_eq!(Self::run::<D>(&self.timed), self.sum, "{} answered wrongly", M::NAME);
            lookups += self.timed.len();
        }
        nanoseconds_each(start, lookups)
    }

    /// Gives a quarter to each copy, so that no result rests on one lucky alignment.
    fn run<D: Mode>(requests: &[Request<M>]) -> usize {
        let copies =
            [look_up::<M, D, 0>, look_up::<M, D, 16>, look_up::<M, D, 32>, look_up::<M, D, 48>];
        let parts = requests.chunks(requests.len().div_ceil(copies.len()));
        parts.zip(copies).fold(0, |sum, (part, copy)| sum.wrapping_add(copy(part)))
    }
}

/// This thread's time on a CPU, which leaves out whatever else the machine runs.
fn cpu_nanoseconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: it writes one `timespec`.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) }, 0);
    time.tv_sec as f64 * 1e9 + time.tv_nsec as f64
}

/// What `work` gives, and the nanoseconds on a CPU for each of its operations.
pub fn time_on_cpu<R>(operations: usize, work: impl FnOnce() -> R) -> (R, f64) {
    let start = cpu_nanoseconds();
    let result = work();
    (result, (cpu_nanoseconds() - start) / operations as f64)
}

pub fn nanoseconds_each(start: Instant, operations: usize) -> f64 {
    start.elapsed().as_secs_f64() * 1e9 / operations as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::maps::Role;
    use crate::workload::uniform::{Keys, Spacing};
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    /// Right for this many lookups, and then wrong once.
    struct Liar(AtomicUsize);

    impl Map for Liar {
        const NAME: &'static str = "liar";
        const ROLE: Role = Role::Other;
        type Held = ();

        fn get(&self, key: Word, _: &()) -> usize {
            uniform::value_of(key) + usize::from(self.0.fetch_sub(1, Relaxed) == 0)
        }
    }

    #[test]
    #[should_panic = "liar is wrong about"]
    fn a_wrong_table_is_refused() {
        Pass::new(&[Liar(5.into())], &Keys::new(8, Spacing::Random).hits());
    }

    #[test]
    #[should_panic = "liar answered wrongly"]
    fn one_wrong_answer_in_a_timed_loop_is_noticed() {
        let order = Keys::new(8, Spacing::Random).hits();
        let maps = [Liar((order.warm_up.len() + order.timed.len() + 5).into())];
        Pass::new(&maps, &order).time_while::<MayMiss>(|| false);
    }
}
