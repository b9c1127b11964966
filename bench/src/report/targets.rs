//! The project's speed and memory targets, judged on medians.

use super::Comparison;
use super::Section::{self, *};
use crate::maps::Map;
use crate::maps::Role::{self, *};
use crate::maps::linear::{Textbook, Tuned};
use crate::maps::peers::Epoch;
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
    /// `None` if the run left all such contenders out.
    fn fastest(&self, chosen: impl Fn(&Series) -> bool) -> Option<&Series> {
        let candidates = self.series.iter().filter(|series| chosen(series));
        candidates.min_by(|a, b| a.estimate.median.total_cmp(&b.estimate.median))
    }

    fn best(&self, roles: &[Role]) -> Option<&Series> {
        self.fastest(|series| roles.contains(&series.role))
    }

    fn ours(&self) -> Option<&Series> {
        self.best(&[Subject])
    }

    fn named(&self, name: &str) -> Option<&Series> {
        self.fastest(|series| series.name.starts_with(name))
    }

    fn ours_over(&self, name: &str) -> Option<Estimate> {
        Some(self.ours()?.over(self.named(name)?))
    }

    /// Over the general maps, of which our own floor under an epoch is not one.
    fn lead(&self) -> Option<Estimate> {
        let general = |series: &Series| series.role == GuardPerLookup && series.name != Epoch::NAME;
        Some(self.fastest(general)?.over(self.ours()?))
    }
}

pub fn judge(comparisons: &[Comparison]) -> Vec<Outcome> {
    use Bound::{AtLeast, AtMost};
    let each =
        |sections: &[Section], figure: &dyn Fn(&Comparison) -> Option<Estimate>| -> Figures {
            let chosen = comparisons.iter().filter(|row| sections.contains(&row.section));
            let named =
                |row: &Comparison| Some((format!("{}/{}", row.section, row.case), figure(row)?));
            chosen.filter_map(named).collect()
        };
    let ours_over =
        |sections, roles| each(sections, &|row| Some(row.ours()?.over(row.best(roles)?)));
    let over_ours =
        |sections, roles| each(sections, &|row| Some(row.best(roles)?.over(row.ours()?)));
    let over_named = |sections, name| each(sections, &|row| row.ours_over(name));
    let column = |section, name| each(&[section], &|row| Some(row.named(name)?.estimate));
    let (hits, uniform) = (&[TraceHit, PlainHit], &[UniformHit, UniformMiss]);
    let trace_fills =
        each(&[Fill], &|row| row.ours_over("dashmap").filter(|_| !row.case.ends_with(" keys")));
    let signal_hits = each(&[SignalHit], &|row| signal_over_rseq(row, comparisons));
    vec![
        outcome("Trace hit / the textbook floor", AtMost(1.0), over_named(hits, Textbook::NAME)),
        outcome("Trace hit / the tuned floor", AtMost(1.1), over_named(hits, Tuned::NAME)),
        outcome("Fastest general map / trace hit", AtLeast(4.5), each(hits, &Comparison::lead)),
        outcome("Uniform keys / hashbrown", AtMost(1.2), ours_over(uniform, &[Hashbrown])),
        outcome("Filling a trace's caches / dashmap", AtMost(1.5), trace_fills),
        outcome("Hit under signals / under rseq", AtMost(2.0), signal_hits),
        outcome("Bytes an entry on a trace", AtMost(64.0), column(Memory, "bytes an entry")),
        outcome("Hit inlined into C / into Rust", AtMost(1.1), ours_over(&[InlineHit], &[Other])),
        outcome("Send / libobjc's lookup and call", AtMost(0.8), ours_over(&[Send], &[Other])),
        outcome("libmcache.so / objc_msg_lookup", AtMost(1.0), ours_over(&[Library], &[Other])),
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
        outcome("Filling / papaya", AtMost(1.0), over_named(&[Fill], "papaya")),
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
    ]
}

/// The two ran in different processes, so each is taken over the floor that ran beside it.
fn signal_over_rseq(signal: &Comparison, comparisons: &[Comparison]) -> Option<Estimate> {
    let rseq = comparisons.iter().find(|row| row.section == TraceHit && row.case == signal.case)?;
    let [signal, rseq] = [signal.ours_over(Tuned::NAME)?, rseq.ours_over(Tuned::NAME)?];
    Some(Estimate { median: signal.median / rseq.median, spread: signal.spread + rseq.spread })
}

fn fill_growth(comparisons: &[Comparison]) -> Figures {
    let ours =
        |case| comparisons.iter().find(|row| row.section == Fill && row.case == case)?.ours();
    let pair = ours("1000000 keys").zip(ours("32768 keys"));
    pair.map(|(large, small)| (Fill.to_string(), large.over(small))).into_iter().collect()
}

fn steepest_step(row: &Comparison) -> Option<Estimate> {
    let steps = row.series.windows(2).map(|pair| pair[1].over(&pair[0]));
    steps.max_by(|a, b| a.median.total_cmp(&b.median))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trace_hit(case: &str, ours: f64) -> Comparison {
        let times = [
            ("mcache", Subject, ours),
            (Textbook::NAME, Floor, 2.4),
            (Tuned::NAME, Floor, 2.0),
            (Epoch::NAME, GuardPerLookup, 5.0),
            ("slow", GuardPerLookup, 20.0),
            ("fast", GuardPerLookup, 10.0),
            ("held", GuardHeld, 4.0),
        ];
        let series = times.map(|(name, role, time)| Series::new(name, role, vec![time])).into();
        Comparison { section: TraceHit, case: case.into(), series }
    }

    #[test]
    fn targets_are_judged_against_the_fastest_rival_in_the_worst_case() {
        let verdicts =
            |rows: &[Comparison]| judge(rows).iter().map(|target| target.met).collect::<Vec<_>>();
        assert_eq!(
            verdicts(&[trace_hit("a", 2.1)])[..4],
            [Some(true), Some(true), Some(true), None]
        );
        let rows = [trace_hit("a", 2.2), trace_hit("b", 2.5)];
        assert_eq!(verdicts(&rows)[..4], [Some(false), Some(false), Some(false), None]);
        assert_eq!(judge(&rows)[0].cases[0].name, "trace-hit/b");
    }
}
