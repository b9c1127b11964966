//! What an execution's answers are held to.
//!
//! Under shuttle, a call comes after any that returned before it began. Under a weak model that
//! is true only of writers, whom the lock orders. There a read begins when its thread last
//! synchronized, and is not known to end before the race does.

use std::cell::RefCell;
use std::collections::BTreeMap;

use suite_common::history::{Event, Op};
use suite_common::report::Property;

use super::classes::FIRST_ANSWER;
use crate::models::model::sync::{self, Checker, Plain};
use crate::models::model::world;

/// The time at which the race ends.
const END_OF_RACE: u64 = 1 << 32;

#[derive(Default)]
pub struct Oracle {
    pub history: Vec<Event>,
    pub is_corrupt: bool,
    /// A key whose value rests on the flag, and so stays out of the history.
    pub derived_key: Option<usize>,
    now: u64,
    /// Per thread, the time up to which it has seen all writers.
    known: [u64; 8],
    /// Each value's key, and what its inserter wrote beforehand.
    values: BTreeMap<usize, (usize, Plain)>,
    /// Each change to the classes: the answer that it leads to, and when it returned.
    changes: Vec<(usize, Option<u64>)>,
}

thread_local!(static ORACLE: RefCell<Oracle> = RefCell::default());

pub fn oracle<R>(use_it: impl FnOnce(&mut Oracle) -> R) -> R {
    ORACLE.with_borrow_mut(use_it)
}

fn checker() -> Option<Checker> {
    world::with(|world| world.checker)
}

impl Oracle {
    pub fn tick(&mut self) -> u64 {
        self.now += 2;
        self.now
    }

    pub fn race_begins(&mut self) {
        self.known = [self.now; _];
    }

    pub fn race_ends(&mut self) {
        self.now = END_OF_RACE;
        self.values.values_mut().for_each(|(_, payload)| *payload = Plain::UNWATCHED);
    }

    pub fn known(&self) -> u64 {
        self.known[sync::me()]
    }

    pub fn learn(&mut self, known: u64) {
        self.known[sync::me()] = self.known().max(known);
    }

    pub fn new_value(&mut self, key: usize) -> usize {
        let value = 0x1000 + self.values.len() + 1;
        self.values.insert(value, (key, checker().map_or(Plain::UNWATCHED, Plain::new)));
        value
    }

    pub fn wrote(&mut self, called: u64, op: Op) {
        let returned = self.tick();
        self.learn(returned);
        self.history.push(Event { thread: sync::me(), called, returned, op });
    }

    pub fn read_begins(&mut self) -> u64 {
        if checker().is_some_and(Checker::is_weak) { self.known() + 1 } else { self.tick() }
    }

    /// Gives what the inserter wrote, if this value was inserted for this key.
    pub fn read_ends(&mut self, called: u64, key: usize, value: usize) -> Option<Plain> {
        let returned =
            if checker().is_some_and(Checker::is_weak) { END_OF_RACE } else { self.tick() };
        let op = Op::Get { key, result: (value != 0).then_some(value) };
        self.history.push(Event { thread: sync::me(), called, returned, op });
        self.values
            .get(&value)
            .filter(|(owner, _)| *owner == key)
            .map(|(_, payload)| payload.clone())
    }

    /// Changes come from one thread, so they have one order.
    pub fn change_begins(&mut self, answer: Option<usize>) {
        let before = self.changes.last().map_or(FIRST_ANSWER, |&(answer, _)| answer);
        self.changes.push((answer.unwrap_or(before), None));
    }

    pub fn change_ends(&mut self) {
        let returned = self.tick();
        self.learn(returned);
        self.changes.last_mut().into_iter().for_each(|change| change.1 = Some(returned));
    }

    /// Whether the send gave something other than the first answer.
    pub fn judge_send(&self, called: u64, method: usize) -> Result<bool, (Property, String)> {
        let mut answers =
            std::iter::once(FIRST_ANSWER).chain(self.changes.iter().map(|change| change.0));
        let finished =
            self.changes.iter().filter(|(_, end)| end.is_some_and(|end| end < called)).count();
        if answers.clone().skip(finished).any(|answer| answer == method) {
            return Ok(method != FIRST_ANSWER);
        }
        Err(match answers.any(|answer| answer == method) {
            true => (
                Property::Fresh,
                format!("A send gave {method:#x} after the change that replaced it."),
            ),
            false => (
                Property::RightValue,
                format!("A send gave {method:#x}, which was never this class's method."),
            ),
        })
    }
}
