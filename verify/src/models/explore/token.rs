//! Replay tokens: `1:SOURCE:TRACE:CASE:FAULT:SEARCH`.
//!
//! `SOURCE` is a checksum of cache-core's source, and `TRACE` one of the failing interleaving.
//! `SEARCH` is `loom,BOUND,ORDER` or `rc11,BOUND`, whose first failure is the one meant, or
//! `shuttle,SKIPPED,TURNS`. Stored tokens must always parse, so names here are never taken back.

use std::fmt;
use std::str::FromStr;

use cache_core::seam;
use suite_common::report::{Check, Failure};
use suite_common::suggest;

use super::run::{Plan, Run};
use crate::models::scenario::{Case, Size};

const FORMAT: &str = "1";

#[derive(Clone)]
pub struct Token {
    source: u32,
    trace: u32,
    run: Run,
}

fn source_checksum() -> u32 {
    crc32fast::hash(seam::SOURCE.iter().map(|(_, text)| *text).collect::<String>().as_bytes())
}

fn trace_checksum(failure: &Failure) -> u32 {
    let steps =
        failure.steps.iter().map(|step| format!("{} {} {}\n", step.thread, step.site, step.text));
    crc32fast::hash(steps.chain([failure.summary.clone()]).collect::<String>().as_bytes())
}

impl Token {
    /// Runs a failing search again, to record that execution and give it a token.
    pub(super) fn explain(run: Run, execution: u64) -> Option<Failure> {
        let failure = run.search_recording(execution).ok()?.failure?;
        let token =
            Self { source: source_checksum(), trace: trace_checksum(&failure), run }.to_string();
        Some(Failure {
            repeat: Some(format!("cache-verify replay {token}")),
            token: Some(token),
            ..failure
        })
    }

    pub fn replay(&self) -> Check {
        let changed = (self.source != source_checksum())
            .then_some("cache-core has changed since this token was made");
        let check = match self.run.search() {
            Err(lost) => Check::inconclusive(format!("crashed for another reason: {lost}")),
            Ok(tally) => {
                match tally.failure.and_then(|_| Self::explain(self.run.clone(), tally.executions))
                {
                    Some(failure) => {
                        let note = match (changed, trace_checksum(&failure) == self.trace) {
                            (None, true) => "the failure repeats exactly".to_owned(),
                            (Some(changed), true) => {
                                format!("{changed}, and the failure repeats exactly")
                            }
                            (changed, false) => format!(
                                "{}, and this failure differs",
                                changed.unwrap_or(MODEL_CHANGED)
                            ),
                        };
                        Check::failed(tally.executions, failure).with_note(note)
                    }
                    None => {
                        let changed = changed.unwrap_or(MODEL_CHANGED);
                        Check::inconclusive(format!(
                            "{changed}, and the failure does not repeat: run the whole suite"
                        ))
                    }
                }
            }
        };
        let properties = self.run.case.scenario.properties.to_vec();
        Check { properties, ..check }.named(self.run.case.name(), self.run.plan.engine())
    }
}

const MODEL_CHANGED: &str = "the model has changed since this token was made";

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { source, trace, run } = self;
        write!(f, "{FORMAT}:{source:08x}:{trace:08x}:{}:{}:", run.case.name(), run.fault)?;
        let spell = |bound: Option<u8>| bound.map_or("all".to_owned(), |bound| bound.to_string());
        match &run.plan {
            Plan::Rc11 { bound } => write!(f, "rc11,{}", spell(*bound)),
            Plan::Loom { bound, is_reversed } => {
                let bound = spell(*bound);
                write!(f, "loom,{bound},{}", if *is_reversed { "reversed" } else { "forward" })
            }
            Plan::Schedule(turns) => {
                let turns: Vec<_> =
                    turns.iter().map(|(thread, steps)| format!("{thread}x{steps}")).collect();
                write!(f, "shuttle,{:x},{}", run.skipped, turns.join("."))
            }
            _ => unreachable!("shrinking turns every shuttle search into one schedule"),
        }
    }
}

impl FromStr for Token {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let fields: Vec<&str> = text.trim().split(':').collect();
        let [FORMAT, source, trace, case, fault, search] = fields[..] else {
            return Err(match fields[0].parse::<u32>() {
                Ok(2..) if fields.len() > 1 => {
                    format!("the token has format {}, from a later release", fields[0])
                }
                _ => "a token has six parts joined by colons, and starts with \"1:\"".to_owned(),
            });
        };
        let checksum =
            |field| u32::from_str_radix(field, 16).or(Err(format!("{field:?} is no checksum")));
        let case = Case::named(case)
            .ok_or_else(|| suggest::unknown("scenario", case, Case::all().map(|c| c.name())))?;
        let (plan, skipped) = parse_search(search)
            .filter(|(plan, _)| {
                case.scenario.size != Size::Crowd || matches!(plan, Plan::Schedule(_))
            })
            .ok_or_else(|| {
                format!("{search:?} is no search of this scenario; was the token cut short?")
            })?;
        let run = Run { case, fault: fault.parse()?, plan, skipped };
        Ok(Self { source: checksum(source)?, trace: checksum(trace)?, run })
    }
}

fn parse_search(text: &str) -> Option<(Plan, u64)> {
    let read = |bound: &str| if bound == "all" { Some(None) } else { bound.parse().ok().map(Some) };
    match text.split(',').collect::<Vec<_>>()[..] {
        ["rc11", bound] => Some((Plan::Rc11 { bound: read(bound)? }, 0)),
        ["loom", bound, order @ ("forward" | "reversed")] => {
            Some((Plan::Loom { bound: read(bound)?, is_reversed: order == "reversed" }, 0))
        }
        ["shuttle", skipped, turns] => {
            let turn = |turn: &str| {
                turn.split_once('x').and_then(|(t, n)| Some((t.parse().ok()?, n.parse().ok()?)))
            };
            let turns = turns.split('.').map(turn).collect::<Option<_>>()?;
            Some((Plan::Schedule(turns), u64::from_str_radix(skipped, 16).ok()?))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::Token;

    const RELEASED: [&str; 2] = [
        "1:0badf00d:00c0ffee:grow-vs-read:publish-mask=relaxed,read-key=acquire:loom,all,reversed",
        "1:0badf00d:00c0ffee:crowd/grouped/signal:no-pc-check:shuttle,ff00,0x12.3x4",
    ];

    #[test]
    fn format_1_reads_back_as_written() {
        for text in RELEASED {
            assert_eq!(text.parse::<Token>().unwrap().to_string(), text);
        }
    }

    proptest! {
        #![proptest_config(Config { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_damaged_token_is_refused_or_stable(
            which in 0..2_usize,
            at in 0..70_usize,
            cut in 0..12_usize,
            junk in "[:,.=x0-9a-f/+-]{0,4}|\\PC{0,3}|9{20}",
        ) {
            let mut text = RELEASED[which].to_owned();
            text.replace_range(at..(at + cut).min(text.len()), &junk);
            match text.parse::<Token>() {
                Ok(token) => {
                    let again = token.to_string();
                    prop_assert_eq!(again.parse::<Token>().map(|token| token.to_string()), Ok(again));
                }
                Err(why) => prop_assert!(why.len() > 10),
            }
        }
    }
}
