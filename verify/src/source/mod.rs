//! `--source`: model-checks a user's own C or C++.
//!
//! | Folder | Job |
//! |---|---|
//! | `build` | Compiles it with `-fsanitize=thread`, and links it to `shim` in place of the sanitiser |
//! | `run` | Answers the shim's calls: memory faults and races here, and orderings through `rc11` |
//! | `cache` | Scenarios and an oracle for the seven functions |
//! | `explain` | Counterexamples, tokens and advice |

mod build;
mod cache;
mod checks;
mod explain;
mod options;
mod run;
mod search;

use std::time::{Duration, Instant};

use suite_common::harness::{self, Job};
use suite_common::report::{Check, Engine, Verdict};

pub use explain::Token;
pub use options::Options;

use crate::models::explore::Budget;
use cache::Traits;
use explain::advice;
use run::ordering_name;
use search::{Case, Family, Method, Searcher};

/// The limits on a whole run at the quick budget, unless the user sets one. A cache's scripts are
/// bounded by their work, so only a very busy machine meets the first.
const QUICK_LIMIT: Duration = Duration::from_secs(300);
const QUICK_LIMIT_OF_A_MAIN: Duration = Duration::from_secs(45);
/// What a process is given past the limit, to explain what it has found.
const GRACE: Duration = Duration::from_secs(20);
const FOR_EVER: Duration = Duration::from_secs(1 << 30);
const MOST_CURES: usize = 2;

/// What a pass says nothing about.
pub const NOT_CHECKED: [&str; 3] = [
    "load buffering, and orderings that rest on a dependency: RC11 has neither.",
    "what the compiler makes of the source, and code that no scenario reached.",
    "signals, fork, and allocations that fail.",
];

/// Chooses among the jobs, by the filter and the shard.
pub type Select<'a> = &'a dyn Fn(Vec<Job>) -> Result<Vec<Job>, String>;

pub struct Source {
    searcher: Searcher,
    families: Vec<Family>,
    /// What was learnt of a cache, and `None` for a program with a `main`.
    traits: Option<Traits>,
    seed: u64,
}

fn searcher(
    options: &Options,
    budget: Budget,
    limit: Option<Duration>,
) -> Result<Searcher, String> {
    run::reserve()?;
    let subject = &*Box::leak(Box::new(build::build(options)?));
    if let (false, Err(missing)) = (subject.has_main(), subject.image.functions()) {
        return Err(format!(
            "the source has no main, and lacks {}. In C++ they must be extern \"C\"",
            missing.join(", ")
        ));
    }
    let usual = if subject.has_main() { QUICK_LIMIT_OF_A_MAIN } else { QUICK_LIMIT };
    let deadline =
        limit.or(budget.pick(Some(usual), None, None)).map(|limit| Instant::now() + limit);
    Ok(Searcher { subject, options: options.clone(), budget, deadline, changes: Vec::new() })
}

fn timeout(searcher: &Searcher) -> Duration {
    searcher
        .deadline
        .map_or(FOR_EVER, |deadline| deadline.saturating_duration_since(Instant::now()) + GRACE)
}

/// What cannot be modelled is bad input, and never a verdict.
fn unless_refused(checks: Vec<Check>) -> Result<Vec<Check>, String> {
    match checks.iter().find_map(|check| check.note.as_deref()?.strip_prefix(explain::REFUSED)) {
        Some(refusal) => Err(refusal.to_owned()),
        None => Ok(checks),
    }
}

pub fn replay(token: Token, limit: Option<Duration>) -> Result<Vec<Check>, String> {
    let searcher = searcher(&token.options, Budget::Quick, limit)?;
    if searcher.subject.has_main() == token.case.script.is_some() {
        return Err("the source has gained or lost a main since this token was made".to_owned());
    }
    let (name, timeout) = (token.name.clone(), timeout(&searcher));
    let job = Job::new(name, Engine::Rc11, &[], timeout, move || token.replay(&searcher));
    unless_refused(harness::run(&[job.crash_is_inconclusive()], 1))
}

impl Source {
    pub fn new(
        options: &Options,
        budget: Budget,
        seed: u64,
        limit: Option<Duration>,
    ) -> Result<Self, String> {
        let searcher = searcher(options, budget, limit)?;
        let functions =
            searcher.subject.image.functions().ok().filter(|_| !searcher.subject.has_main());
        let traits = functions.map(|functions| {
            let learn =
                || cache::learn(searcher.subject, functions, searcher.settings(&Case::default()));
            harness::in_child(timeout(&searcher), learn).map_err(|lost| lost.to_string())
        });
        let traits = traits.transpose().map_err(|lost| format!("cannot run the source: {lost}"))?;
        let families = match &traits {
            Some(traits) => cache::families(traits, budget, seed),
            None => vec![Family::of_main("main", Method::Complete)],
        };
        Ok(Self { searcher, families, traits, seed })
    }

    fn run(
        &self,
        searcher: &Searcher,
        families: &[Family],
        select: Select<'_>,
    ) -> Result<Vec<Check>, String> {
        let job = |family: &Family| {
            checks::job(searcher, family, self.traits.as_ref(), timeout(searcher))
        };
        unless_refused(harness::run(&select(families.iter().map(job).collect())?, harness::cores()))
    }

    pub fn check(&self, select: Select<'_>) -> Result<Vec<Check>, String> {
        let mut checks = match self.traits {
            None => self.check_main(select)?,
            Some(_) => self.run(&self.searcher, &self.families, select)?,
        };
        checks::merge_twins(&mut checks);
        let failures = checks.iter_mut().filter_map(|check| check.failure.as_mut());
        for failure in failures.filter(|failure| !failure.steps.is_empty()).take(MOST_CURES) {
            let Some(Ok(Token { case, .. })) = failure.token.as_deref().map(str::parse) else {
                continue;
            };
            let cure = || advice::cure(&self.searcher, &case, &self.families);
            let cure = harness::in_child(timeout(&self.searcher), cure).unwrap_or_default();
            let (mut lines, advice): (Vec<_>, Vec<_>) = cure.into_iter().unzip();
            failure.at.retain(|line| !lines.contains(line));
            lines.dedup();
            failure.at.splice(0..0, lines);
            failure.advice = advice;
        }
        Ok(checks)
    }

    /// The exhaustive search, and then whatever it has left open.
    fn check_main(&self, select: Select<'_>) -> Result<Vec<Check>, String> {
        let early =
            |deadline: Instant| deadline - deadline.saturating_duration_since(Instant::now()) / 10;
        let first =
            Searcher { deadline: self.searcher.deadline.map(early), ..self.searcher.clone() };
        let mut checks = self.run(&first, &self.families, select)?;
        let executions = self.searcher.budget.pick(10_000, 100_000, 1_000_000);
        let further = match checks.first().map(|check| check.verdict) {
            Some(Verdict::Inconclusive) => {
                Family::of_main("main/sampled", Method::Sample { seed: self.seed, executions })
            }
            Some(Verdict::Pass) if checks[0].counters.contains_key(checks::WEAK_SWAPS) => {
                Family::of_main("main/weak-swaps", Method::Thorough)
            }
            _ => return Ok(checks),
        };
        checks.extend(self.run(&self.searcher, &[further], &Ok)?);
        Ok(checks)
    }

    /// A check for each ordering. If the source does not pass as it is, its checks instead.
    pub fn barriers(&self, select: Select<'_>) -> Result<Vec<Check>, String> {
        let survey = || advice::orderings(&self.searcher, &self.families);
        let Ok(Some(orderings)) = harness::in_child(timeout(&self.searcher), survey) else {
            let mut checks = self.check(&Ok)?;
            let why = "the orderings were not weakened, since the source does not pass with them";
            checks.push(Check::inconclusive(why).named("barriers", Engine::Rc11));
            return Ok(checks);
        };
        if orderings.is_empty() {
            let check =
                Check::passed(0, Default::default()).with_note("no ordering is above relaxed");
            return Ok(vec![check.named("barriers", Engine::Rc11)]);
        }
        let job = |ordered: run::Ordered| {
            let order = ordering_name(ordered.order());
            let name = format!("{}:{} {order} {}", ordered.file, ordered.line, ordered.role);
            let (searcher, families) = (self.searcher.clone(), self.families.clone());
            let need = move || advice::need(&searcher, &ordered, &families);
            Job::new(name, Engine::Rc11, &[], timeout(&self.searcher), need).crash_is_inconclusive()
        };
        Ok(harness::run(&select(orderings.into_iter().map(job).collect())?, harness::cores()))
    }
}
