//! Every trial of one profile under one back end, and the account of what they covered.

use std::collections::{BTreeMap, HashMap, HashSet};

use cache_core::seam::{Origin, Record, Stage};
use suite_common::report::{Check, Failure, Search, Step};

use super::cases::Case;
use super::tracer::Mishap;
use super::trial::{ALWAYS, Bench, Disturbance, Route, Upset};
use super::walk::Stop;
use crate::machine::code::{Addresses, Code};
use crate::machine::decode::{Arch, Instruction};

/// How many times round a loop a thorough survey stops the reader.
const TURNS: usize = 4;
/// Instructions shown before a failure's stop.
const SHOWN: usize = 8;

pub struct Survey<'a> {
    bench: Bench<'a>,
    is_thorough: bool,
    records: Vec<Record>,
    /// Whose readers it is about. The send and the guests also run the library's, after a miss.
    origin: Origin,
    entered: Vec<Record>,
    stopped_at: HashSet<u64>,
    trials: u64,
    counters: BTreeMap<&'static str, u64>,
}

impl<'a> Survey<'a> {
    pub fn new(bench: Bench<'a>, records: Vec<Record>, origin: Origin, is_thorough: bool) -> Self {
        Self {
            bench,
            is_thorough,
            records,
            origin,
            entered: Vec::new(),
            stopped_at: HashSet::new(),
            trials: 0,
            counters: BTreeMap::new(),
        }
    }

    pub fn run(mut self, cases: &[Case], stages: &[Stage]) -> Result<Check, Mishap> {
        for (index, case) in cases.iter().enumerate() {
            self.bench.puppet.choose(index)?;
            self.bench.table = None;
            if let Some(failure) = self.try_case(case)? {
                return Ok(Check::failed(self.trials + 1, failure));
            }
            self.count("paths");
        }
        self.conclude(stages)
    }

    fn is_rseq(&self) -> bool {
        self.bench.rseq_word.is_some()
    }

    fn count(&mut self, counter: &'static str) {
        *self.counters.entry(counter).or_default() += 1;
    }

    fn try_case(&mut self, case: &Case) -> Result<Option<Failure>, Mishap> {
        // One restart leads to the out-of-line copy of the reader, and more to the counted twin.
        let restarts: &[usize] = match self.is_rseq() {
            true if self.is_thorough || case.is_plain_hit() => &[0, 1, ALWAYS],
            true => &[0, 1],
            false => &[0],
        };
        for &restarts in restarts {
            let route = match self.bench.trace(case, restarts, &self.records) {
                Ok(route) => route,
                Err(upset) => {
                    return explain(upset, &format!("Single-stepped through {case}"), &[]);
                }
            };
            self.note(case, &route);
            for (position, stop) in stops(&route).enumerate() {
                for &disturbance in self.disturbances(&route, &route.trace[position], stop.turn) {
                    match self.bench.run(case, &route, stop, disturbance) {
                        Ok(has_freed) => self.tally(&route, stop, disturbance, has_freed),
                        Err(upset) => {
                            let (at, by) = (&route.trace[position].text, disturbance.describe());
                            let when = format!("Stopped before `{at}` on {case}, for {by}");
                            return explain(upset, &when, &route.trace[..position]);
                        }
                    }
                }
            }
        }
        Ok(None)
    }

    fn note(&mut self, case: &Case, route: &Route) {
        if route.restarts == ALWAYS {
            self.count("lookups_restarted_at_every_step");
        } else if route.restarts == 0 && case.is_plain_hit() {
            self.counters.entry("hit_instructions").or_insert(route.trace.len() as u64);
        }
        // A reader that is restarted as it starts has not been entered in earnest.
        let runs = |record: &&Record| {
            let inside = |step: &&Instruction| record.protected().contains(&step.address);
            record.origin == self.origin
                && (record.stage == Stage::Mask || route.trace.iter().filter(inside).count() > 1)
        };
        for record in route.records.iter().filter(runs).filter(|_| route.restarts != ALWAYS) {
            if !self.entered.contains(record) {
                self.entered.push(record.clone());
            }
        }
    }

    /// What to try at a stop. A quick survey tries everything once at each instruction of the
    /// assembly, and a growth at the rest; in the fallback it stops only at shared accesses.
    fn disturbances(&self, route: &Route, at: &Instruction, turn: usize) -> &'static [Disturbance] {
        use Disturbance::{Bury, Clear, Grow, Interrupt};
        let is_new = !self.stopped_at.contains(&at.address);
        let mut own = route.records.iter().filter(|record| record.origin == self.origin);
        let is_assembly = own.clone().any(|record| record.whole().contains(&at.address));
        let is_next = |record: &Record| {
            [Some(record.exit), record.abort].contains(&Some(at.address as usize))
        };
        if self.origin != Origin::Lookup && !is_assembly && !own.any(is_next) {
            return &[];
        }
        let is_shared =
            at.access.is_some_and(|access| access.base != Some(Arch::HOST.stack_pointer()));
        let tries_all = match self.is_thorough {
            true => is_new || (route.restarts == 0 && turn < TURNS),
            false => is_new && is_assembly,
        };
        match route.restarts {
            _ if tries_all && self.is_rseq() => &[Interrupt, Grow, Clear],
            _ if tries_all => &[Interrupt, Grow, Clear, Bury],
            ALWAYS if is_new && is_shared => &[Grow],
            ALWAYS => &[],
            0 if is_assembly && turn == 0 => &[Grow],
            _ if is_new => &[Grow],
            _ => &[],
        }
    }

    fn tally(&mut self, route: &Route, stop: Stop, disturbance: Disturbance, has_freed: bool) {
        self.trials += 1;
        self.stopped_at.insert(stop.address);
        let holds = |record: &Record| record.probes() && record.protected().contains(&stop.address);
        match (disturbance, has_freed) {
            (Disturbance::Interrupt, _) => {}
            (Disturbance::Bury, false) => self.count("deferrals_under_a_handler"),
            (_, false) => self.count("deferrals"),
            (_, true) if route.records.iter().any(holds) => self.count("frees_inside_a_range"),
            (_, true) => self.count("frees_outside"),
        }
    }

    fn conclude(self, stages: &[Stage]) -> Result<Check, Mishap> {
        let mut instructions = Vec::new();
        for record in &self.entered {
            instructions.extend(self.bench.code.instructions(record.whole())?);
        }
        let total = instructions.len() as u64;
        instructions.retain(|instruction| !self.stopped_at.contains(&instruction.address));
        let covered = total - instructions.len() as u64;
        let is_entered = |stage: &&Stage| self.entered.iter().any(|record| record.stage == **stage);

        let account = format!("{covered} of {total} reader instructions");
        let check = match (stages.iter().find(|stage| !is_entered(stage)), instructions.first()) {
            (Some(stage), _) => Check::inconclusive(format!("no path enters the {stage:?} stage")),
            (_, Some(missed)) => Check::inconclusive(format!("{account}: no path has {missed}")),
            _ => Check::passed(0, Search::Bounded("1 stop a lookup".into())).with_note(account),
        };
        let particular = if self.is_rseq() {
            "lookups_restarted_at_every_step"
        } else {
            "deferrals_under_a_handler"
        };
        Ok(Check { executions: self.trials, ..check }
            .with_counters(self.counters)
            .with_counters([
                ("instructions_covered", covered),
                ("instructions_total", total),
                ("instructions_with_compiled_code", self.stopped_at.len() as u64),
            ])
            .requiring(&["frees_inside_a_range", particular])
            .requiring(if self.origin == Origin::Lookup { &["deferrals"] } else { &[] }))
    }
}

fn stops(route: &Route) -> impl Iterator<Item = Stop> {
    let mut visits: HashMap<u64, usize> = HashMap::new();
    route.trace.iter().map(move |&Instruction { address, .. }| {
        let visits = visits.entry(address).or_default();
        *visits += 1;
        Stop { address, turn: *visits - 1 }
    })
}

/// A violation as a failure, which shows the last of the instructions that `ran` before the stop.
fn explain(upset: Upset, when: &str, ran: &[Instruction]) -> Result<Option<Failure>, Mishap> {
    let (property, what) = match upset {
        Upset::Violation(property, what) => (property, what),
        Upset::Mishap(mishap) => return Err(mishap),
    };
    let step = |instruction: &Instruction| Step {
        site: format!("{:#x}", instruction.address),
        text: instruction.text.clone(),
        ..Step::default()
    };
    Ok(Some(Failure {
        threads: vec!["reader".into()],
        steps: ran[ran.len().saturating_sub(SHOWN)..].iter().map(step).collect(),
        ..Failure::new(property, format!("{when}, {what}."))
    }))
}
