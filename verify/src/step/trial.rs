//! One trial: stop the reader, disturb it, let it finish, and judge what it says.

use std::ops::Range;

use cache_core::seam::{Native, Record, Threads};
use suite_common::report::Property;

use super::cases::Case;
use super::puppet::{OUR_SIGNAL, Order, Puppet};
use super::tracer::{Mishap, Result};
use super::walk::{Stop, Walk};
use crate::machine::code::OwnCode;
use crate::machine::decode::Instruction;

/// What happens while the reader is stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Disturbance {
    /// No writer, only the stop or our signal. The answer must be exact.
    Interrupt,
    /// The table grows and is collected. The collector's signal finds the reader at its stop.
    Grow,
    /// The table grows, is cleared and is collected. The collector finds the reader off its CPU.
    Clear,
    /// The same, but a foreign handler interrupts the reader, and our signal that handler.
    Bury,
}

impl Disturbance {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Interrupt => "an interruption",
            Self::Grow => "a growth and a collection",
            Self::Clear => "a growth, a clear and a collection",
            Self::Bury => "a foreign handler, a growth, a clear and a collection",
        }
    }
}

/// Why a trial did not pass.
pub enum Upset {
    /// With what the reader or the collector did, as the end of a sentence.
    Violation(Property, String),
    Mishap(Mishap),
}

impl From<Mishap> for Upset {
    fn from(mishap: Mishap) -> Self {
        let what = match mishap {
            Mishap::Rejected => "the kernel found no signature, and sent SIGSEGV",
            Mishap::Endless => "the lookup did not end",
            other => return Self::Mishap(other),
        };
        Self::Violation(Property::Terminates, what.into())
    }
}

/// Lets the kernel restart the lookup at every step, as it does under a debugger.
pub const ALWAYS: usize = usize::MAX;

/// One way through a lookup.
pub struct Route {
    /// How many times the kernel may restart it.
    pub restarts: usize,
    pub trace: Vec<Instruction>,
    /// The readers that it enters.
    pub records: Vec<Record>,
}

pub struct Bench<'a> {
    pub puppet: Puppet,
    pub code: &'a OwnCode,
    pub rseq_word: Option<u64>,
    /// The address of the function that looks up.
    pub entry: u64,
    /// The memory of the cache's table, until a writer replaces it.
    pub table: Option<Range<u64>>,
}

impl Bench<'_> {
    /// Single-steps a whole lookup that the kernel may restart so many times.
    pub fn trace(
        &mut self,
        case: &Case,
        restarts: usize,
        all: &[Record],
    ) -> std::result::Result<Route, Upset> {
        let table = self.prepare()?;
        let trace = self.begin(restarts)?.trace(all).map_err(|mishap| blame(mishap, &table))?;
        self.finish(case, Disturbance::Interrupt, &table)?;
        let enters =
            |record: &&Record| trace.iter().any(|step| step.address == record.entry as u64);
        let records = all.iter().filter(enters).cloned().collect();
        Ok(Route { restarts, trace, records })
    }

    /// Tells whether the old table was freed while the reader stood at `stop`.
    pub fn run(
        &mut self,
        case: &Case,
        route: &Route,
        stop: Stop,
        disturbance: Disturbance,
    ) -> std::result::Result<bool, Upset> {
        let table = self.prepare()?;
        self.begin(route.restarts)?.go_to(stop, &route.records).map_err(|m| blame(m, &table))?;
        let has_freed = self.disturb(disturbance)?;
        self.finish(case, disturbance, &table)?;
        if !has_freed && disturbance == Disturbance::Grow && route.restarts != ALWAYS {
            let what = "the collector kept the old table, though it could restart the reader";
            return Err(Upset::Violation(Property::Frees, what.into()));
        }
        if !has_freed && disturbance != Disturbance::Interrupt {
            let kept = self.puppet.command(Order::Collect)?;
            if kept != 0 {
                let what = format!("{kept} bytes of garbage were kept after the lookup had ended");
                return Err(Upset::Violation(Property::Frees, what));
            }
        }
        Ok(has_freed)
    }

    fn prepare(&mut self) -> Result<Range<u64>> {
        match &self.table {
            Some(table) => Ok(table.clone()),
            None => Ok(self.table.insert(self.puppet.build()?).clone()),
        }
    }

    fn begin(&self, restarts: usize) -> Result<Walk<'_>> {
        self.puppet.reader.run_to(&[self.entry], 0)?;
        Ok(Walk::new(&self.puppet.reader, self.code, self.rseq_word, restarts))
    }

    fn disturb(&mut self, disturbance: Disturbance) -> Result<bool> {
        let Puppet { reader, writer } = &self.puppet;
        let has_signal = self.rseq_word.is_none();
        let order = match disturbance {
            Disturbance::Interrupt if has_signal => {
                return reader.handle(OUR_SIGNAL).map(|()| false);
            }
            Disturbance::Interrupt => return Ok(false),
            Disturbance::Grow => Order::Grow,
            Disturbance::Clear | Disturbance::Bury => Order::GrowAndClear,
        };
        self.table = None;
        if disturbance == Disturbance::Bury {
            self.puppet.bury_reader()?;
        }
        self.puppet.command(order)?;
        if !has_signal || disturbance == Disturbance::Clear {
            return Ok(self.puppet.command(Order::Collect)? == 0);
        }
        // A collector sends nothing to a stopped thread. So it is held once its round is open,
        // while we deliver the signal that it would have sent to a running one.
        let round = || writer.read(Native::round().as_ptr() as u64);
        let before = round()?;
        self.puppet.post(Order::Collect)?;
        let is_held = writer.run_until(|| Ok(round()? != before))?;
        reader.handle(OUR_SIGNAL)?;
        if is_held {
            writer.run()?;
        }
        Ok(self.puppet.reply()? == 0)
    }

    fn finish(
        &self,
        case: &Case,
        disturbance: Disturbance,
        table: &Range<u64>,
    ) -> std::result::Result<(), Upset> {
        self.puppet.reader.run().map_err(|mishap| blame(mishap, table))?;
        let (property, what) = match self.puppet.reply()? as usize {
            answer if answer == case.answer() => return Ok(()),
            0 if disturbance != Disturbance::Interrupt => return Ok(()),
            0 => (Property::Finds, "the reader missed, with no writer at work".into()),
            answer => (
                Property::RightValue,
                format!("the reader gave {answer:#x}, not {:#x}", case.answer()),
            ),
        };
        Err(Upset::Violation(property, what))
    }
}

/// Names the property that a fault violates, if it is the reader's doing.
fn blame(mishap: Mishap, table: &Range<u64>) -> Upset {
    let is_reader =
        |pc| cache_core::seam::records().any(|record| record.range.contains(&(pc as usize)));
    let (property, what) = match mishap {
        Mishap::Fault { address, .. } if table.contains(&address) => (
            Property::NoUseAfterFree,
            format!(
                "the reader read byte {} of its table, which had been freed",
                address - table.start
            ),
        ),
        Mishap::Fault { pc, address } if is_reader(pc) => {
            (Property::InBounds, format!("the reader read {address:#x}, which is in no table"))
        }
        other => return other.into(),
    };
    Upset::Violation(property, what)
}
