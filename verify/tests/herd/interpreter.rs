//! Runs a generated program under the search. Thread 0 spawns its threads.

use std::collections::BTreeSet;

use cache_verify::rc11::{
    Access, Action, Answer, Graph, Location, Operator, Program, Races, Request, Touch, Value,
};

use crate::litmus::{ATOMICS, Litmus, Op};

pub struct Interpreter<'a> {
    litmus: &'a Litmus,
    pub states: BTreeSet<BTreeSet<String>>,
    spawned: usize,
    /// For each thread, the results of the statements that it has begun.
    results: Vec<Vec<Value>>,
    locations: Vec<Location>,
    data: Value,
    races: Races,
}

impl<'a> Interpreter<'a> {
    pub fn new(litmus: &'a Litmus) -> Self {
        let (results, locations, races) = Default::default();
        Self { litmus, states: BTreeSet::new(), spawned: 0, results, locations, data: 0, races }
    }
}

impl Program for Interpreter<'_> {
    fn restart(&mut self) {
        let states = std::mem::take(&mut self.states);
        let results = vec![Vec::new(); self.litmus.threads.len()];
        *self = Self { states, results, ..Self::new(self.litmus) };
    }

    fn resume(&mut self, thread: usize, answer: Answer, graph: &mut Graph) -> Request {
        self.locations.resize_with(ATOMICS.len(), || graph.locate(0));
        let Some(index) = thread.checked_sub(1) else {
            self.spawned += 1;
            return if self.spawned > self.litmus.threads.len() {
                Request::End
            } else {
                Request::Spawn
            };
        };
        let (statements, results) = (&self.litmus.threads[index], &mut self.results[index]);
        if let Some(last) = results.len().checked_sub(1) {
            let is_swap = matches!(statements[last].op, Op::CompareAndSwap(..));
            results[last] = if is_swap { answer.has_stored.into() } else { answer.value };
        }
        while let Some(statement) = statements.get(results.len()) {
            results.push(0);
            if statement.guard.is_some_and(|guard| results[guard] == 0) {
                continue;
            }
            let (value, order) = (statement.value.into(), statement.order);
            let action = match statement.op {
                Op::Load => Action::Load,
                Op::Store => Action::Store(value),
                Op::Add => Action::Update { operator: Operator::Add, operand: value, bytes: 4 },
                Op::Swap => Action::Update { operator: Operator::Swap, operand: value, bytes: 4 },
                Op::CompareAndSwap(expected, failure) => Action::CompareAndSwap {
                    expected: expected.into(),
                    new: value,
                    failure,
                    is_weak: false,
                },
                Op::Fence => return Request::Fence { order, site: 0 },
                Op::Read | Op::Write => {
                    let writes = statement.op == Op::Write;
                    let touch =
                        Touch { moment: graph.now(thread), writes, is_atomic: false, tag: 0 };
                    if self.races.touch(graph, 0, 4, touch).is_some() {
                        return Request::Fail;
                    }
                    self.data = if writes { value } else { self.data };
                    *results.last_mut().unwrap() = self.data;
                    continue;
                }
            };
            let location = self.locations[statement.at];
            return Request::Access(Access {
                location,
                action,
                order,
                awaits: None,
                site: 0,
                since_last: None,
            });
        }
        Request::End
    }

    fn complete(&mut self, graph: &Graph) -> bool {
        let finals = ATOMICS.iter().zip(&self.locations);
        let mut state: BTreeSet<_> =
            finals.map(|(name, &at)| format!("{name}={}", graph.newest(at))).collect();
        for (thread, statements) in self.litmus.threads.iter().enumerate() {
            let read =
                statements.iter().enumerate().filter(|(_, statement)| statement.has_result());
            state.extend(
                read.map(|(index, _)| format!("{thread}:r{index}={}", self.results[thread][index])),
            );
        }
        self.states.insert(state);
        true
    }
}
