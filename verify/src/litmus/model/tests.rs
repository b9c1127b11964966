//! The classic tests, with the verdicts that the architectures' manuals give.

use super::*;
use Strength::{Acquire, Locked, Plain, Release, WeakAcquire};

fn access(word: usize, stored: Option<u64>, strength: Strength, after: &[usize]) -> Event {
    Event::Access(Access { word, stored, strength, after: after.into(), opens_pair: false })
}

fn load(word: usize, strength: Strength) -> Event {
    access(word, None, strength, &[])
}

fn store(word: usize, strength: Strength) -> Event {
    access(word, Some(1), strength, &[])
}

fn allows(arch: Arch, threads: &[&[Event]], outcome: &[u64]) -> bool {
    let threads = threads.iter().map(|events| events.to_vec()).collect();
    outcomes(&Litmus { arch, threads }).unwrap().contains(outcome)
}

#[test]
fn message_passing_needs_order_on_both_sides_on_arm64_only() {
    let stale = |arch, flag, reader: &[Event]| {
        allows(arch, &[&[store(0, Plain), store(1, flag)], reader], &[1, 0])
    };
    let (flag, data) = (load(1, Plain), load(0, Plain));
    let fenced = |fence| [flag.clone(), Event::Fence(fence), data.clone()];
    assert!(!stale(Arch::X86_64, Plain, &[flag.clone(), data.clone()]));
    assert!(stale(Arch::Aarch64, Release, &[flag.clone(), data.clone()]));
    assert!(stale(Arch::Aarch64, Plain, &[load(1, Acquire), data.clone()]));
    assert!(stale(Arch::Aarch64, Release, &fenced(Fence::Stores)));
    assert!(!stale(Arch::Aarch64, Release, &fenced(Fence::Loads)));
    assert!(!stale(Arch::Aarch64, Release, &[load(1, WeakAcquire), data.clone()]));
    assert!(!stale(Arch::Aarch64, Release, &[flag.clone(), access(0, None, Plain, &[0])]));
}

#[test]
fn stores_are_buffered_unless_something_drains_them() {
    let both_miss = |arch, stores, loads| {
        let thread = |own| [store(own, stores), load(1 - own, loads)];
        allows(arch, &[&thread(0), &thread(1)], &[0, 0])
    };
    assert!(both_miss(Arch::X86_64, Plain, Plain) && !both_miss(Arch::X86_64, Locked, Plain));
    assert!(both_miss(Arch::Aarch64, Release, WeakAcquire));
    assert!(!both_miss(Arch::Aarch64, Release, Acquire));
}

#[test]
fn a_thread_reads_its_own_store_early_and_never_goes_back() {
    let thread = |own| [store(own, Plain), load(own, Plain), load(1 - own, Plain)];
    assert!(allows(Arch::X86_64, &[&thread(0), &thread(1)], &[1, 0, 1, 0]));
    let twice = [load(0, Plain), load(0, Plain)];
    assert!(!allows(Arch::Aarch64, &[&[store(0, Plain)], &twice], &[1, 0]));
}

#[test]
fn only_arm64_lets_a_store_pass_a_load() {
    let thread = |own| [load(own, Plain), store(1 - own, Plain)];
    assert!(allows(Arch::Aarch64, &[&thread(0), &thread(1)], &[1, 1]));
    assert!(!allows(Arch::X86_64, &[&thread(0), &thread(1)], &[1, 1]));
}

#[test]
fn what_is_outside_a_model_is_refused_by_name() {
    let test = Litmus { arch: Arch::Aarch64, threads: vec![vec![store(0, Locked)]] };
    assert!(outcomes(&test).unwrap_err().contains("read-modify-write"));
    assert!(Fence::parse(Arch::Aarch64, "dmb nsh").unwrap_err().contains("`dmb nsh`"));
}
