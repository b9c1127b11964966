//! Why an execution was stopped.

use suite_common::report::Property;

use super::Site;
use crate::rc11::Touch;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    Violation(Property),
    /// The instructions of its plain accesses, as offsets in the subject.
    Race(Vec<usize>),
    /// It cannot be modelled.
    Refusal,
    /// It passed a limit of ours, which proves nothing.
    Limit,
}

#[derive(Clone, Debug)]
pub struct Fault {
    pub kind: Kind,
    /// A sentence with no full stop. `{here}` and `{there}` stand for the two sites' lines.
    pub summary: String,
    pub thread: usize,
    pub site: Option<Site>,
    /// The earlier access, allocation or free that is party to it.
    pub other: Option<Touch>,
    /// The last row of the counterexample.
    pub step: String,
}

/// Boxed, since nearly every result is `Ok`.
pub type Checked<T = ()> = Result<T, Box<Fault>>;

impl Fault {
    pub fn property(&self) -> Option<Property> {
        match self.kind {
            Kind::Violation(property) => Some(property),
            Kind::Race(_) => Some(Property::RaceFree),
            Kind::Refusal | Kind::Limit => None,
        }
    }

    pub fn against(mut self: Box<Self>, other: Touch) -> Box<Self> {
        self.other = Some(other);
        self
    }
}
