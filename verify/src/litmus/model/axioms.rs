//! x86-TSO, and the part of Arm's model that covers whole-word loads and stores, acquire and
//! release, `dmb`, and address dependencies.
//!
//! A candidate execution says which store each load reads, and in which order each word's stores
//! happen. Both architectures allow it unless there is a cycle
//!
//! 1. of communication and of program order on one word, or
//! 2. of communication between threads and of the program order that the processor keeps.
//!
//! They differ only in what is kept.

use super::{Access, Event, Fence, Litmus, Outcomes};
use crate::machine::decode::{Arch, Strength};

/// For each access, the set of those that come after it.
#[derive(Clone)]
struct Relation(Vec<u32>);

/// An access, with its thread and its index there.
type Placed<'a> = (usize, usize, &'a Access);

/// Every outcome that the architecture allows.
pub fn outcomes(test: &Litmus) -> Result<Outcomes, String> {
    let all: Vec<Placed> = test.accesses().collect();
    if all.len() > u32::BITS as usize {
        return Err(format!("{} accesses are too many for the built-in model", all.len()));
    }
    all.iter().try_for_each(|(.., access)| refuse_unknown(test.arch, access))?;
    let in_program_order = |is_kept: &dyn Fn(&[Event], usize, usize) -> bool| {
        Relation::of(&all, |(thread, first, _), (other, second, _)| {
            thread == other && first < second && is_kept(&test.threads[thread], first, second)
        })
    };
    let one_word = in_program_order(&|events, a, b| at(events, a).word == at(events, b).word);
    let kept = in_program_order(match test.arch {
        Arch::X86_64 => &is_kept_by_x86_64,
        Arch::Aarch64 => &is_kept_by_aarch64,
    });
    let mut search = Search { all: &all, outcomes: Outcomes::new() };
    search.order_stores(&mut Vec::new(), &[one_word, kept]);
    Ok(search.outcomes)
}

fn refuse_unknown(arch: Arch, access: &Access) -> Result<(), String> {
    use Strength::{Acquire, Locked, Plain, Release, WeakAcquire};
    let kind = match (arch, access.stored, access.strength) {
        (_, _, Plain)
        | (Arch::X86_64, Some(_), Locked)
        | (Arch::Aarch64, Some(_), Release)
        | (Arch::Aarch64, None, Acquire | WeakAcquire) => return Ok(()),
        (.., Locked) => "an atomic read-modify-write".into(),
        (_, None, strength) => format!("a load of strength {strength:?}"),
        (_, Some(_), strength) => format!("a store of strength {strength:?}"),
    };
    Err(format!("{kind} is outside the built-in {} model", arch.name()))
}

fn at(events: &[Event], index: usize) -> &Access {
    events[index].access().expect("only accesses are ordered")
}

/// Only a load can pass a store, and not across a fence or a locked instruction.
fn is_kept_by_x86_64(events: &[Event], first: usize, second: usize) -> bool {
    let drains =
        |event: &Event| event.access().is_none_or(|each| each.strength == Strength::Locked);
    at(events, first).stored.is_none()
        || at(events, second).stored.is_some()
        || events[first..second].iter().any(drains)
}

fn is_kept_by_aarch64(events: &[Event], first: usize, second: usize) -> bool {
    let (a, b, between) = (at(events, first), at(events, second), &events[first + 1..second]);
    let by_fence = between.iter().any(|event| match event {
        Event::Fence(Fence::Full) => true,
        Event::Fence(Fence::Loads) => a.stored.is_none(),
        Event::Fence(Fence::Stores) => a.stored.is_some() && b.stored.is_some(),
        Event::Access(_) => false,
    });
    let by_strength = matches!(
        (a.strength, b.strength),
        (Strength::Acquire | Strength::WeakAcquire, _)
            | (_, Strength::Release)
            | (Strength::Release, Strength::Acquire)
    );
    let mut between = between.iter().filter_map(Event::access);
    let depends = |access: &Access| access.after.contains(&first);
    let by_address = depends(b)
        || match b.stored {
            // A store waits until the addresses before it are known.
            Some(_) => between.any(depends),
            // A load waits for the address of the thread's own store that it would read.
            None => between
                .rfind(|each| each.word == b.word && each.stored.is_some())
                .is_some_and(depends),
        };
    let by_word = a.word == b.word && b.stored.is_some();
    by_fence || by_strength || by_address || by_word
}

/// Goes through the candidates, and drops each as soon as it has a cycle. Its `orders` are the
/// relations of the two axioms, as far as they are decided.
struct Search<'a> {
    all: &'a [Placed<'a>],
    outcomes: Outcomes,
}

impl Search<'_> {
    /// `stores` holds those that are ordered so far, one word after another.
    fn order_stores(&mut self, stores: &mut Vec<usize>, orders: &[Relation; 2]) {
        let is_waiting =
            |&each: &usize| self.all[each].2.stored.is_some() && !stores.contains(&each);
        let waiting: Vec<_> = (0..self.all.len()).filter(is_waiting).collect();
        let Some(&first) = waiting.first() else {
            return self.choose_sources(stores, &mut Vec::new(), orders);
        };
        let rivals = self.of_word(&waiting, first);
        for &next in &rivals {
            let edges = rivals.iter().filter(|&&later| later != next).map(|&later| (next, later));
            if let Some(orders) = self.with(orders, edges) {
                stores.push(next);
                self.order_stores(stores, &orders);
                stores.pop();
            }
        }
    }

    /// `values` holds what the first loads return.
    fn choose_sources(&mut self, stores: &[usize], values: &mut Vec<u64>, orders: &[Relation; 2]) {
        let mut loads = (0..self.all.len()).filter(|&each| self.all[each].2.stored.is_none());
        let Some(load) = loads.nth(values.len()) else {
            self.outcomes.insert(values.clone());
            return;
        };
        let history = self.of_word(stores, load);
        for seen in 0..=history.len() {
            let (source, unseen) = (history[..seen].last(), &history[seen..]);
            let reads = source.map(|&source| (source, load));
            let edges = unseen.iter().map(|&later| (load, later)).chain(reads);
            if let Some(orders) = self.with(orders, edges) {
                values.push(source.and_then(|&source| self.all[source].2.stored).unwrap_or(0));
                self.choose_sources(stores, values, &orders);
                values.pop();
            }
        }
    }

    /// Those of `accesses` that touch the same word as `like`.
    fn of_word(&self, accesses: &[usize], like: usize) -> Vec<usize> {
        let word = |access: usize| self.all[access].2.word;
        accesses.iter().copied().filter(|&each| word(each) == word(like)).collect()
    }

    /// The orders with this communication added, unless that makes a cycle.
    fn with(
        &self,
        orders: &[Relation; 2],
        edges: impl Iterator<Item = (usize, usize)>,
    ) -> Option<[Relation; 2]> {
        let [mut on_one_word, mut between_threads] = orders.clone();
        for (from, to) in edges {
            on_one_word.0[from] |= 1 << to;
            between_threads.0[from] |= u32::from(self.all[from].0 != self.all[to].0) << to;
        }
        Some([on_one_word, between_threads]).filter(|both| both.iter().all(Relation::is_acyclic))
    }
}

impl Relation {
    fn of(all: &[Placed], holds: impl Fn(Placed, Placed) -> bool) -> Self {
        let successors = |&from| {
            all.iter().enumerate().map(|(index, &to)| u32::from(holds(from, to)) << index).sum()
        };
        Self(all.iter().map(successors).collect())
    }

    /// Takes away accesses that nothing follows, until none is left or all have a successor.
    fn is_acyclic(&self) -> bool {
        let mut left = u32::MAX.unbounded_shr(u32::BITS - self.0.len() as u32);
        while let Some(last) =
            (0..self.0.len()).rfind(|&each| left >> each & 1 != 0 && self.0[each] & left == 0)
        {
            left ^= 1 << last;
        }
        left == 0
    }
}
