//! Names the property that an inexplicable call breaks, and shows the calls that led to it.

use super::search::{Outcome, linearize};
use super::{Event, Eviction, Op};
use crate::report::{Failure, Property, Step};

const CALLS_SHOWN: usize = 10;

pub(super) fn failure(key: usize, calls: &[Event], culprit: Event, eviction: Eviction) -> Failure {
    let calls = &calls[..calls.partition_point(|call| !culprit.precedes(call))];
    let answer = match culprit.op {
        Op::Get { result, .. } => result,
        Op::Insert { kept, .. } => kept,
        Op::Clear => None,
    };
    let sources: Vec<&Event> = calls
        .iter()
        .filter(|call| {
            matches!(call.op, Op::Insert { key: k, value, .. } if k == key && Some(value) == answer)
        })
        .collect();

    let (property, reason) = if answer.is_none() {
        (Property::Finds, "the key was present and no writer was at work")
    } else if sources.is_empty() {
        (Property::RightValue, "nothing had inserted that value for that key")
    } else if all_cleared(&sources, calls, &culprit) || lost_clear(key, calls, culprit, eviction) {
        (Property::Fresh, "a clear had removed that value")
    } else {
        (Property::FillsOnce, "the key already had another value")
    };
    let (name, text) = describe(culprit.op);
    let summary = format!("Thread {} saw {name} {text}, though {reason}.", culprit.thread);

    let relevant: Vec<&Event> =
        calls.iter().filter(|call| call.op.key().is_none_or(|k| k == key)).collect();
    let mut shown = relevant[relevant.len().saturating_sub(CALLS_SHOWN)..].to_vec();
    for essential in sources.last().copied().into_iter().chain([&culprit]) {
        if !shown.contains(&essential) {
            shown.push(essential);
        }
    }
    shown.sort_by_key(|call| call.called);
    with_lanes(Failure::new(property, summary), &shown)
}

fn all_cleared(sources: &[&Event], calls: &[Event], culprit: &Event) -> bool {
    let last_clear = calls.iter().rfind(|call| call.op == Op::Clear && call.precedes(culprit));
    last_clear.is_some_and(|clear| sources.iter().all(|source| source.precedes(clear)))
}

/// Whether `culprit` would be explained if a clear were free to do nothing, as an eviction is.
fn lost_clear(key: usize, calls: &[Event], culprit: Event, eviction: Eviction) -> bool {
    let eviction_op = Op::Insert { key: !key, value: 0, kept: None };
    let weaken = |&call: &Event| match call.op {
        Op::Clear => Event { op: eviction_op, ..call },
        _ => call,
    };
    linearize(key, &calls.iter().map(weaken).collect::<Vec<_>>(), eviction)
        != Outcome::Stuck(culprit)
}

fn with_lanes(mut failure: Failure, calls: &[&Event]) -> Failure {
    let mut threads: Vec<usize> = calls.iter().map(|call| call.thread).collect();
    threads.sort_unstable();
    threads.dedup();
    let origin = calls.first().map_or(0, |call| call.called);
    for call in calls {
        let (name, text) = describe(call.op);
        failure.steps.push(Step {
            thread: threads.partition_point(|&thread| thread < call.thread),
            site: name.into(),
            text: format!("{text} [time {}..{}]", call.called - origin, call.returned - origin),
            ..Step::default()
        });
    }
    failure.threads = threads.iter().map(|thread| format!("thread {thread}")).collect();
    failure
}

fn describe(op: Op) -> (&'static str, String) {
    match op {
        Op::Insert { key, value, kept } => {
            let kept = kept.map(|kept| format!(" = {kept:#x}")).unwrap_or_default();
            ("insert", format!("({key:#x}, {value:#x}){kept}"))
        }
        Op::Get { key, result: Some(value) } => ("get", format!("({key:#x}) = {value:#x}")),
        Op::Get { key, result: None } => ("get", format!("({key:#x}) = miss")),
        Op::Clear => ("clear", "()".into()),
    }
}
