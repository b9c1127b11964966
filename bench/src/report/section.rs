//! The kinds of measurement, each printed as one table.

use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Section {
    TraceHit,
    PlainHit,
    SignalHit,
    TraceLatency,
    Library,
    InlineHit,
    Send,
    UniformHit,
    UniformMiss,
    UniformLatency,
    TwoReaders,
    BesideWriter,
    BesideCollector,
    Fill,
    RseqCollection,
    SignalCollection,
    EmptyCache,
    Memory,
    GrowthMisses,
    GrowthTime,
}

impl Section {
    /// What is measured, with its unit.
    pub fn title(self) -> &'static str {
        match self {
            Self::TraceHit => "A hit on a trace, ns",
            Self::PlainHit => "A hit on a trace in a plain loop, ns",
            Self::SignalHit => "A hit on a trace under the signal back end, ns",
            Self::InlineHit => "A hit on a trace inlined into C, ns",
            Self::Send => "A whole send from C, ns",
            Self::TraceLatency => "A hit on a trace when each waits for the last, ns",
            Self::Library => "A hit on a trace through a shared library, ns",
            Self::UniformHit => "A hit on uniform keys, ns",
            Self::UniformMiss => "A miss on uniform keys, ns",
            Self::UniformLatency => "A hit on uniform keys when each waits for the last, ns",
            Self::TwoReaders => "Two readers' throughput over one reader's",
            Self::BesideWriter => "A hit while up to 50,000 keys a second enter the table, ns",
            Self::BesideCollector => "A hit beside 1,000 collections a second, ns",
            Self::Fill => "An insert into a growing table, ns",
            Self::RseqCollection => "A collection by rseq, µs",
            Self::SignalCollection => "A collection by signal, µs a thread",
            Self::EmptyCache => "An empty cache",
            Self::Memory => "Memory after a trace",
            Self::GrowthMisses => "Misses in a trace that starts from empty caches",
            Self::GrowthTime => "A send in a trace that starts from empty caches, ns",
        }
    }

    /// Whether later columns are shown as multiples of the first.
    pub fn shows_ratios(self) -> bool {
        !matches!(self, Self::TwoReaders | Self::EmptyCache | Self::Memory | Self::GrowthMisses)
    }

    /// Whether `--headline` runs it.
    pub fn is_headline(self) -> bool {
        use Section::*;
        let on_traces = [TraceHit, PlainHit, SignalHit, InlineHit, Send, Memory];
        on_traces.contains(&self) || [UniformHit, UniformMiss, Fill].contains(&self)
    }

    /// Sections with few, short cases can afford more rounds.
    pub fn rounds_factor(self) -> usize {
        match self {
            Self::TraceHit | Self::TraceLatency | Self::Library | Self::RseqCollection => 5,
            Self::PlainHit | Self::SignalHit | Self::InlineHit | Self::Send => 5,
            Self::BesideCollector | Self::GrowthTime => 2,
            _ => 1,
        }
    }
}

/// The name in filters and in JSON.
impl fmt::Display for Section {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(formatter)
    }
}
