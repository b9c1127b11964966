//! Explains a wrong answer, and tells a fault of the trace from a fault of the cache.

use super::{Binding, Record, Trace};
use std::collections::HashMap;
use suite_common::report::{Check, Failure, Property};

/// `send` is record `index`. `answer` is an index into the IMPs, or `None` for no method.
pub(super) fn wrong_answer(
    trace: &Trace,
    index: usize,
    send: Binding,
    answer: Option<usize>,
) -> Check {
    let definitions = inherited_definitions(&trace.records[..index], send);
    let (property, remark) = if answer == definitions.first().copied() {
        (Property::RightValue, "; the trace disagrees with its own method records")
    } else if answer.is_some_and(|answer| definitions.contains(&answer)) {
        (Property::Fresh, "; that method had been replaced or overridden")
    } else {
        (Property::RightValue, "")
    };
    let gave = match answer {
        None => "no method".into(),
        Some(imp) => trace.imps.get(imp).map_or("a word that is no IMP".into(), u64::to_string),
    };
    let summary = format!(
        "{}:{}: sending {} to {} gave {gave}, not {}{remark}.",
        trace.name,
        trace.lines[index],
        trace.selectors[send.selector as usize],
        trace.classes[send.class as usize],
        trace.imps[send.imp as usize],
    );
    Check::failed(trace.sends(), Failure::new(property, summary))
}

/// Every IMP that `records` give the selector in the class or above it. The first is in force.
fn inherited_definitions(records: &[Record], send: Binding) -> Vec<usize> {
    let mut superclasses = Vec::new();
    let mut definitions: HashMap<u32, Vec<usize>> = HashMap::new();
    for record in records {
        match *record {
            Record::Class { superclass, .. } => superclasses.push(superclass),
            Record::Method(Binding { class, selector, imp }) if selector == send.selector => {
                definitions.entry(class).or_default().push(imp as usize);
            }
            _ => {}
        }
    }
    std::iter::successors(Some(send.class), |&class| superclasses[class as usize])
        .filter_map(|class| definitions.remove(&class))
        .flat_map(|imps| imps.into_iter().rev())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_blame_follows_from_a_plain_superclass_walk() {
        let text = "class A -\nclass B A\nmethod A s 10\nmethod B s 11\nmethod B s 12\nmethod A t 13\nsend B s 14";
        let trace = Trace::read("t", text.as_bytes()).unwrap();
        let send = Binding { class: 1, selector: 0, imp: 4 };
        for (answer, property, ending) in [
            (
                Some(0),
                Property::Fresh,
                "gave 10, not 14; that method had been replaced or overridden.",
            ),
            (
                Some(1),
                Property::Fresh,
                "gave 11, not 14; that method had been replaced or overridden.",
            ),
            (
                Some(2),
                Property::RightValue,
                "gave 12, not 14; the trace disagrees with its own method records.",
            ),
            (Some(3), Property::RightValue, "gave 13, not 14."),
            (Some(99), Property::RightValue, "gave a word that is no IMP, not 14."),
            (None, Property::RightValue, "gave no method, not 14."),
        ] {
            let expected = Failure::new(property, format!("t:7: sending s to B {ending}"));
            assert_eq!(wrong_answer(&trace, 6, send, answer).failure, Some(expected));
        }
    }
}
