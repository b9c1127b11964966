//! From a failing execution to a counterexample: shrunk, drawn, replayable, and with advice.

pub mod advice;
mod order;
mod shrink;
mod steps;
mod token;

use suite_common::report::{Check, Failure, Property, Search};

pub use token::Token;

use super::run::{self, Fault, Kind, Site};
use super::search::{Case, Method, Searched, Searcher};
use crate::rc11::{self, Ending, Graph, Schedule, Stuck};

/// Starts the note of a check that met something that cannot be modelled.
pub const REFUSED: &str = "refused: ";
/// A call of a cache that has taken this many steps, and goes on, is taken to be endless.
const ENDLESS_CALL: u32 = 40_000;

/// The check of a search that ended in a failure.
pub fn conclude(searcher: &Searcher, name: &str, method: Method, searched: Searched) -> Check {
    let (case, schedule) = shrink::shrink(searcher, method, searched);
    retell(searcher, name, case, schedule).unwrap_or_else(|| {
        Check::inconclusive(
            "a failure did not repeat: the subject depends on something that is not modelled",
        )
    })
}

/// Runs an execution again and records it. `None` if it does not fail.
fn retell(searcher: &Searcher, name: &str, case: Case, schedule: Schedule) -> Option<Check> {
    let mut runner = searcher.runner(&case);
    run::with(|world| world.record = Some(Vec::new()));
    let (graph, ending) = rc11::replay(&mut runner, &schedule)?;
    let threads = run::with(|world| world.threads.len());
    let names: Vec<String> = (0..threads).map(|thread| runner.thread_name(thread)).collect();
    let faults = match ending {
        Ending::Fault => vec![*run::with(|world| world.fault.take())?],
        Ending::Stuck(stuck) => stuck_faults(&stuck, &graph, &names, case.script.is_some()),
    };
    let summary = faults.iter().map(sentence).collect::<Vec<_>>().join(", and ");
    let property = match faults[0].kind {
        Kind::Refusal => return Some(Check::inconclusive(format!("{REFUSED}{summary}"))),
        Kind::Limit => return Some(Check::inconclusive(summary)),
        _ => faults[0].property()?,
    };

    let before =
        case.script.as_ref().filter(|_| runner.is_prepared()).map(|script| script.preamble());
    let (steps, suspects) = steps::steps(&graph, &faults, before);
    let sites = faults.iter().flat_map(|fault| [fault.site, fault.other.map(|other| other.tag)]);
    let mut at: Vec<String> = Vec::new();
    for line in sites.flatten().filter_map(line_of).chain(suspects) {
        if !at.contains(&line) {
            at.push(line);
        }
    }
    let hint = match faults[0].kind {
        Kind::Race(_) => " (--allow-races goes on past it)",
        _ => "",
    };
    let failure = Failure {
        threads: names,
        steps,
        at,
        ..Failure::new(property, format!("{summary}{hint}."))
    };
    let token = Token::new(&searcher.options, name, case, schedule, &failure).to_string();
    let failure = Failure {
        repeat: Some(format!("cache-verify replay {token}")),
        token: Some(token),
        ..failure
    };
    Some(Check {
        search: Search::Bounded("to the first violation".to_owned()),
        ..Check::failed(1, failure)
    })
}

fn line_of(site: Site) -> Option<String> {
    run::with(|world| world.sites.place(site)).map(|place| place.to_string())
}

fn sentence(fault: &Fault) -> String {
    let line =
        |site: Option<Site>| site.and_then(line_of).unwrap_or_else(|| "an unknown line".to_owned());
    let summary = fault.summary.replacen("{here}", &line(fault.site), 1);
    summary.replacen("{there}", &line(fault.other.map(|other| other.tag)), 1)
}

/// One for each thread that is to blame.
fn stuck_faults(
    stuck: &[(usize, Stuck)],
    graph: &Graph,
    names: &[String],
    is_cache: bool,
) -> Vec<Fault> {
    let only_joins = stuck.iter().all(|(_, how)| *how == Stuck::Joining);
    let spins = stuck.iter().any(|(_, how)| matches!(how, Stuck::Spinning | Stuck::Running));
    let mut faults = Vec::new();
    for &(thread, how) in stuck.iter().filter(|(_, how)| only_joins || *how != Stuck::Joining) {
        let (site, called_at) =
            run::with(|world| (world.threads[thread].site, world.threads[thread].called_at));
        let fault = |kind, summary, step: &str| Fault {
            kind,
            summary,
            thread,
            site,
            other: None,
            step: step.to_owned(),
        };
        if how == Stuck::Running
            && !(is_cache && graph.now(thread).number - called_at > ENDLESS_CALL)
        {
            let summary = format!(
                "an execution was still running after {} steps, at {{here}}",
                graph.events().len()
            );
            return vec![fault(Kind::Limit, summary, "")];
        }
        let (verb, step) = match how {
            Stuck::Waiting | Stuck::Joining => ("waits", "wait for ever"),
            Stuck::Spinning | Stuck::Running => ("spins", "spin for ever"),
        };
        let start = match (faults.is_empty(), spins) {
            (false, _) => "",
            (true, true) => "Endless spin: ",
            (true, false) => "Deadlock: ",
        };
        let summary = format!("{start}\"{}\" {verb} at {{here}}", names[thread]);
        faults.push(fault(Kind::Violation(Property::Terminates), summary, step));
    }
    faults
}
