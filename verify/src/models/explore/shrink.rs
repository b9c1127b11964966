//! Makes a failing run as short as it will go while it breaks the same property.

use suite_common::report::Property;

use super::run::{Plan, Run};
use super::scheduler::{Turn, turns};
use crate::models::model::world::Tally;
use crate::models::scenario::Size;

/// Schedules tried with a call taken out, before it is put back.
const SEARCH_WITHOUT_CALL: usize = 400;

/// Gives a run that a token can name, and the number of its execution that fails.
pub fn shrink(run: Run, property: Property, found: &Tally) -> (Run, u64) {
    let fails = |run: &Run| {
        run.search()
            .ok()
            .filter(|tally| tally.failure.as_ref().is_some_and(|f| f.property == property))
    };
    let lowest_bound = |below: Option<u8>, plan: &dyn Fn(Option<u8>) -> Plan| {
        let mut lower =
            (0..below.unwrap_or(4)).map(|bound| Run { plan: plan(Some(bound)), ..run.clone() });
        lower
            .find_map(|run| Some((run.clone(), fails(&run)?.executions)))
            .unwrap_or((run.clone(), found.executions))
    };
    match run.plan {
        Plan::Loom { bound, is_reversed } => {
            lowest_bound(bound, &|bound| Plan::Loom { bound, is_reversed })
        }
        Plan::Rc11 { bound } => lowest_bound(bound, &|bound| Plan::Rc11 { bound }),
        _ => {
            let (run, schedule) = drop_calls(run, turns(&found.schedule), fails);
            (drop_switches(run, schedule, fails), 1)
        }
    }
}

fn drop_calls(
    mut run: Run,
    mut schedule: Vec<Turn>,
    fails: impl Fn(&Run) -> Option<Tally>,
) -> (Run, Vec<Turn>) {
    if run.case.scenario.size != Size::Crowd {
        return (run, schedule);
    }
    let whole_threads = (0..8).map(|thread| 0xff << (8 * thread));
    for calls in whole_threads.chain((0..64).rev().map(|call| 1 << call)) {
        let skipped = run.skipped | calls;
        if skipped == run.skipped {
            continue;
        }
        let plans = [
            Plan::Schedule(schedule.clone()),
            Plan::Random { seed: calls, executions: SEARCH_WITHOUT_CALL },
        ];
        if let Some(tally) =
            plans.into_iter().find_map(|plan| fails(&Run { plan, skipped, ..run.clone() }))
        {
            (run.skipped, schedule) = (skipped, turns(&tally.schedule));
        }
    }
    (run, schedule)
}

/// Joins each turn to its thread's last one, or to its next, wherever the failure survives that.
fn drop_switches(run: Run, mut schedule: Vec<Turn>, fails: impl Fn(&Run) -> Option<Tally>) -> Run {
    let following = |schedule: Vec<Turn>| Run { plan: Plan::Schedule(schedule), ..run.clone() };
    let mut index = 0;
    while let Some(&(thread, steps)) = schedule.get(index) {
        let same_thread = |other: &usize| schedule[*other].0 == thread;
        let neighbours =
            [(0..index).rev().find(same_thread), (index + 1..schedule.len()).find(same_thread)];
        let shorter = neighbours.into_iter().find_map(|neighbour| {
            let mut candidate = schedule.clone();
            neighbour.into_iter().for_each(|neighbour| candidate[neighbour].1 += steps);
            candidate.remove(index);
            Some(turns(&fails(&following(candidate))?.schedule))
                .filter(|ran| ran.len() < schedule.len())
        });
        match shorter {
            Some(shorter) => (schedule, index) = (shorter, index.saturating_sub(2)),
            None => index += 1,
        }
    }
    following(schedule)
}
