//! The points at which an execution can depart from the plain one.

/// What a departure does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A scenario's own alternative. Every one is tried, and it is not counted as a departure.
    Variant,
    /// Another thread runs, before an access or a call, or before a call returns.
    Switch,
    /// A load reads an older store.
    Stale,
    /// A system call fails, or reports success and does nothing.
    Fault,
    /// A handler of the host's runs at another step than usual.
    Handler,
}

#[derive(Clone, Copy)]
pub struct Point {
    pub kind: Kind,
    pub options: usize,
}

/// At the point with this number, take this option, which is never 0.
#[derive(Clone, Copy)]
pub struct Departure {
    pub point: usize,
    pub option: usize,
}

#[derive(Default)]
pub struct Choices {
    /// In the order of their points.
    pub orders: Vec<Departure>,
    pub points: Vec<Point>,
    /// The kinds that may be chosen just now.
    pub open: &'static [Kind],
}

impl Choices {
    pub fn choose(&mut self, kind: Kind, options: usize) -> usize {
        if options < 2 || kind != Kind::Variant && !self.open.contains(&kind) {
            return 0;
        }
        let point = self.points.len();
        self.points.push(Point { kind, options });
        self.orders.iter().find(|order| order.point == point).map_or(0, |order| order.option)
    }
}
