//! The project's speed and memory targets, judged on medians.

use super::Comparison;
use super::Section::{self, *};
use crate::maps::Role::{self, *};
use crate::measure::{Estimate, Series};
use serde::Serialize;
use std::fmt;

/// "Linear" allows the cost of one item to grow this much from one size to the next, since the
/// processor's caches stop helping. Quadratic cost would grow 10 times for threads, and 30 for keys.
const LINEAR_ALLOWANCE: f64 = 3.0;

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bound {
    AtMost(f64),
    AtLeast(f64),
}

impl Bound {
    /// How far past the bound a figure lies; not positive if it is within.
    fn excess(self, figure: Estimate) -> f64 {
        match self {
            Self::AtMost(limit) => figure.median - limit,
            Self::AtLeast(limit) => limit - figure.median,
        }
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::AtMost(limit) => write!(formatter, "≤ {limit}"),
            Self::AtLeast(limit) => write!(formatter, "≥ {limit}"),
        }
    }
}

#[derive(Serialize)]
pub struct Case {
    pub name: String,
    #[serde(flatten)]
    pub figure: Estimate,
    pub met: bool,
}

#[derive(Serialize)]
pub struct Outcome {
    pub name: &'static str,
    pub bound: Bound,
    /// Absent if no case was measured.
    pub met: Option<bool>,
    /// The worst comes first.
    pub cases: Vec<Case>,
}

type Figures = Vec<(String, Estimate)>;

fn outcome(name: &'static str, bound: Bound, mut figures: Figures) -> Outcome {
    figures.sort_by(|(_, a), (_, b)| bound.excess(*b).total_cmp(&bound.excess(*a)));
    let judge = |(name, figure)| Case { name, figure, met: bound.excess(figure) <= 0.0 };
    let cases: Vec<Case> = figures.into_iter().map(judge).collect();
    Outcome { name, bound, met: cases.first().map(|worst| worst.met), cases }
}

impl Comparison {
    fn fastest(&self, chosen: impl Fn(&Series) -> bool) -> &Series {
        let candidates = self.series.iter().filter(|series| chosen(series));
        candidates
            .min_by(|a, b| a.estimate.median.total_cmp(&b.estimate.median))
            .expect("each suite enters the contenders that its targets name")
    }

    fn best(&self, roles: &[Role]) -> &Series {
        self.fastest(|series| roles.contains(&series.role))
    }

    fn ours(&self) -> &Series {
        self.best(&[Subject])
    }

    fn named(&self, name: &str) -> &Series {
        self.fastest(|series| series.name.starts_with(name))
    }
}

pub fn judge(comparisons: &[Comparison]) -> Vec<Outcome> {
    use Bound::{AtLeast, AtMost};
    let each = |sections: &[Section], figure: &dyn Fn(&Comparison) -> Estimate| -> Figures {
        let chosen = comparisons.iter().filter(|row| sections.contains(&row.section));
        chosen.map(|row| (format!("{}/{}", row.section, row.case), figure(row))).collect()
    };
    let ours_over = |sections, roles| each(sections, &|row| row.ours().over(row.best(roles)));
    let over_ours = |sections, roles| each(sections, &|row| row.best(roles).over(row.ours()));
    let column = |section, name| each(&[section], &|row| row.named(name).estimate);
    let uniform = &[UniformHit, UniformMiss];
    let fill_over_papaya = each(&[Fill], &|row| row.ours().over(row.named("papaya")));
    vec![
        outcome("Trace hit / the floor", AtMost(1.2), ours_over(&[TraceHit], &[Floor])),
        outcome(
            "Fastest map with a guard per lookup / trace hit",
            AtLeast(5.0),
            over_ours(&[TraceHit], &[GuardPerLookup]),
        ),
        outcome("libmcache.so / objc_msg_lookup", AtMost(1.0), ours_over(&[Library], &[Other])),
        outcome("Uniform keys / hashbrown", AtMost(1.3), ours_over(uniform, &[Hashbrown])),
        outcome(
            "Fastest concurrent map / uniform keys",
            AtLeast(1.0),
            over_ours(uniform, &[GuardPerLookup, GuardHeld]),
        ),
        outcome("Two readers / one", AtLeast(1.9), column(TwoReaders, "mcache")),
        outcome(
            "Hit beside collections / alone",
            AtMost(1.1),
            ours_over(&[BesideCollector], &[Other]),
        ),
        outcome("Filling / papaya", AtMost(1.0), fill_over_papaya),
        outcome(
            "Insert among 1,000,000 keys / among 32,768",
            AtMost(LINEAR_ALLOWANCE),
            fill_growth(comparisons),
        ),
        outcome(
            "rseq collection / bare membarrier",
            AtMost(2.0),
            ours_over(&[RseqCollection], &[Other]),
        ),
        outcome(
            "Signal collection a thread, at 10 times the threads",
            AtMost(LINEAR_ALLOWANCE),
            each(&[SignalCollection], &steepest_step),
        ),
        outcome("Bytes of an empty cache", AtMost(32.0), column(EmptyCache, "bytes")),
        outcome(
            "Tables that an empty cache allocates",
            AtMost(0.0),
            column(EmptyCache, "allocations"),
        ),
        outcome("Bytes an entry on a trace", AtMost(64.0), column(Memory, "bytes an entry")),
    ]
}

fn fill_growth(comparisons: &[Comparison]) -> Figures {
    let ours = |case| {
        comparisons.iter().find(|row| row.section == Fill && row.case == case).map(Comparison::ours)
    };
    let pair = ours("1000000 keys").zip(ours("32768 keys"));
    pair.map(|(large, small)| (Fill.to_string(), large.over(small))).into_iter().collect()
}

fn steepest_step(row: &Comparison) -> Estimate {
    let steps = row.series.windows(2).map(|pair| pair[1].over(&pair[0]));
    steps.max_by(|a, b| a.median.total_cmp(&b.median)).expect("there are several thread counts")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trace_hit(case: &str, ours: f64) -> Comparison {
        let times =
            [(Subject, ours), (Floor, 3.0), (Floor, 2.0), (GuardPerLookup, 12.0), (GuardHeld, 4.0)];
        let series = times.map(|(role, time)| Series::new("", role, vec![time])).into();
        Comparison { section: TraceHit, case: case.into(), series }
    }

    #[test]
    fn targets_are_judged_against_the_fastest_rival_in_the_worst_case() {
        let verdicts =
            |rows: &[Comparison]| judge(rows).iter().map(|target| target.met).collect::<Vec<_>>();
        assert_eq!(verdicts(&[trace_hit("a", 2.2)])[..3], [Some(true), Some(true), None]);
        let rows = [trace_hit("a", 2.2), trace_hit("b", 2.5)];
        assert_eq!(verdicts(&rows)[..3], [Some(false), Some(false), None]);
        assert_eq!(judge(&rows)[0].cases[0].name, "trace-hit/b");
    }
}
