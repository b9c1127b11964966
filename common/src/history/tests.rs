use super::Eviction::{ByAnyInsert, ByOtherKeys, Never};
use super::Op::Clear;
use super::*;
use crate::report::Property::{self, FillsOnce, Finds, Fresh, RightValue};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

fn insert(key: usize, value: usize, kept: usize) -> Op {
    Op::Insert { key, value, kept: Some(kept) }
}

fn hit(key: usize, value: usize) -> Op {
    Op::Get { key, result: Some(value) }
}

fn miss(key: usize) -> Op {
    Op::Get { key, result: None }
}

fn timed(calls: &[(u64, u64, Op)]) -> Vec<Event> {
    let event = |(thread, &(called, returned, op))| Event { thread, called, returned, op };
    calls.iter().enumerate().map(event).collect()
}

fn in_turn(ops: &[Op]) -> Vec<Event> {
    timed(&(0..).zip(ops).map(|(time, &op)| (time, time, op)).collect::<Vec<_>>())
}

fn broken(history: &[Event], eviction: Eviction) -> Option<Property> {
    let result = check(history, eviction);
    result.map(|coverage| assert_eq!(coverage.undecided_keys, 0)).err().map(|f| f.property)
}

#[test]
fn bad_sequential_histories_name_their_property() {
    let first = insert(1, 7, 7);
    for (ops, property) in [
        (vec![hit(1, 7), first], RightValue),
        (vec![first, insert(2, 8, 8), hit(1, 8)], RightValue),
        (vec![insert(1, 7, 9)], RightValue),
        (vec![first, Clear, hit(1, 7)], Fresh),
        (vec![first, Clear, insert(1, 8, 7)], Fresh),
        (vec![first, Clear, insert(1, 8, 8), hit(1, 7)], Fresh),
        (vec![first, miss(1)], Finds),
        (vec![first, insert(1, 8, 7), hit(1, 8)], FillsOnce),
    ] {
        for eviction in [Never, ByOtherKeys, ByAnyInsert] {
            assert_eq!(broken(&in_turn(&ops), eviction), Some(property), "{ops:?} {eviction:?}");
        }
    }
}

#[test]
fn eviction_excuses_only_what_it_may_cause() {
    let lost = in_turn(&[insert(1, 7, 7), insert(2, 8, 8), miss(1)]);
    assert_eq!((broken(&lost, Never), broken(&lost, ByOtherKeys)), (Some(Finds), None));
    let twice = timed(&[(0, 3, insert(1, 7, 7)), (1, 2, insert(1, 8, 8))]);
    assert_eq!((broken(&twice, ByOtherKeys), broken(&twice, ByAnyInsert)), (Some(FillsOnce), None));
}

#[test]
fn any_overlapping_writer_excuses_a_miss() {
    let with_writer_until =
        |end| timed(&[(0, 1, insert(1, 7, 7)), (2, end, insert(2, 8, 8)), (4, 5, miss(1))]);
    assert_eq!(broken(&with_writer_until(4), Never), None);
    assert_eq!(broken(&with_writer_until(3), Never), Some(Finds));
}

#[test]
fn a_hit_pins_a_slow_insert_before_the_clear() {
    let calls = [(0, 9, insert(1, 7, 7)), (1, 2, hit(1, 7)), (3, 4, Clear), (5, 6, hit(1, 7))];
    assert_eq!(broken(&timed(&calls), Never), Some(Fresh));
    assert_eq!(broken(&timed(&[calls[0], calls[2], calls[3]]), Never), None);
}

#[test]
fn a_failure_shows_the_calls_on_its_key() {
    let history = in_turn(&[insert(1, 7, 7), insert(2, 8, 8), Clear, hit(1, 7)]);
    let failure = check(&history, Never).unwrap_err();
    assert_eq!(
        failure.summary,
        "Thread 3 saw get (0x1) = 0x7, though a clear had removed that value."
    );
    let lanes: Vec<_> =
        failure.steps.iter().map(|s| (&*failure.threads[s.thread], &*s.site)).collect();
    assert_eq!(lanes, [("thread 0", "insert"), ("thread 2", "clear"), ("thread 3", "get")]);
}

#[test]
fn too_much_overlap_is_undecided_and_not_passed() {
    let history = timed(&[(0, 1, hit(1, 7)); 200]);
    assert_eq!(check(&history, Never), Ok(Coverage { keys: 1, undecided_keys: 1 }));
}

#[test]
fn a_long_overlapping_history_is_decided_and_one_bad_answer_found() {
    let mut map = BTreeMap::new();
    let mut history = Vec::new();
    for time in 0..20_000 {
        let key = time * time / 7 % 50;
        let op = match time % 101 {
            0 => {
                map.clear();
                Clear
            }
            turn if turn % 3 == 0 => insert(key, time, *map.entry(key).or_insert(time)),
            _ => Op::Get { key, result: map.get(&key).copied() },
        };
        history.push(Event {
            thread: time % 8,
            called: time as u64,
            returned: time as u64 + 7,
            op,
        });
    }
    assert_eq!((broken(&history, Never), broken(&history, ByAnyInsert)), (None, None));
    history[19_000].op = hit(1, 3);
    assert_eq!(broken(&history, ByAnyInsert), Some(Fresh));
}

/// The specification read literally: tries every order of `left`.
fn has_order(
    key: usize,
    now: Option<usize>,
    left: &[Event],
    all: &[Event],
    rule: Eviction,
) -> bool {
    let may_go_first = |index: &usize| !left.iter().any(|other| other.precedes(&left[*index]));
    left.is_empty()
        || (0..left.len()).filter(may_go_first).any(|index| {
            let mut rest = left.to_vec();
            let call = rest.remove(index);
            let go_on = |next| has_order(key, next, &rest, all, rule);
            let overlapping_writer = |other: &Event| {
                !matches!(other.op, Op::Get { .. })
                    && !other.precedes(&call)
                    && !call.precedes(other)
            };
            match call.op {
                Clear => go_on(None),
                Op::Get { key: k, .. } if k != key => go_on(now),
                Op::Get { result: None, .. } if all.iter().any(overlapping_writer) => go_on(now),
                Op::Get { result, .. } => result == now && go_on(now),
                Op::Insert { key: k, .. } if k != key => {
                    go_on(now) || (rule != Never && go_on(None))
                }
                Op::Insert { value, kept, .. } => {
                    let leave = |next| kept.is_none_or(|kept| kept == next) && go_on(Some(next));
                    leave(now.unwrap_or(value)) || (rule == ByAnyInsert && leave(value))
                }
            }
        })
}

#[test]
fn agrees_with_a_search_of_every_order() {
    let (key, value) = (prop_oneof![4 => Just(1), 1 => Just(2)], 1..3usize);
    let answer = prop::option::of(value.clone());
    let op = prop_oneof![
        4 => (key.clone(), value, answer.clone())
            .prop_map(|(key, value, kept)| Op::Insert { key, value, kept }),
        3 => (key, answer).prop_map(|(key, result)| Op::Get { key, result }),
        2 => Just(Clear),
    ];
    let call = (0..12u64, 0..7u64, op).prop_map(|(start, length, op)| (start, start + length, op));
    let histories = prop::collection::vec(call, 1..9);

    let mut runner = TestRunner::deterministic();
    let mut accepted_and_refused = [0, 0];
    for _ in 0..20_000 {
        let history = timed(&histories.new_tree(&mut runner).unwrap().current());
        for rule in [Never, ByOtherKeys, ByAnyInsert] {
            let expected = [1, 2].iter().all(|&key| has_order(key, None, &history, &history, rule));
            assert_eq!(broken(&history, rule).is_none(), expected, "{rule:?} {history:#?}");
            accepted_and_refused[usize::from(!expected)] += 1;
        }
    }
    assert!(accepted_and_refused.iter().all(|&count| count > 10_000), "{accepted_and_refused:?}");
}
