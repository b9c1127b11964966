//! One execution of a scenario: set up, race, and check what is left.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use cache_core::seam::{self, Memory as _, Patience};
use suite_common::history::{self, Eviction, Op};
use suite_common::report::Property;

use super::actor::Actor;
use super::classes::{Classes, LEAF};
use super::layouts::Cache;
use super::oracle::oracle;
use super::{Case, Script, Size};
use crate::models::model::Model;
use crate::models::model::kernel::{self, Task};
use crate::models::model::memory::{self, Place};
use crate::models::model::sync::{self, Checker};
use crate::models::model::world::{self, Tampering, violate};

/// How to run each execution of a search.
pub struct Execution {
    pub case: Case,
    pub script: Script,
    pub tampering: Tampering,
    pub checker: Checker,
    /// Whether the last role is the checker's first thread.
    pub is_reversed: bool,
    /// How many times a collector looks before it gives up.
    pub polls: u32,
    /// Bit 8t + n takes out thread t's call n.
    pub skipped: u64,
    /// The first execution, counted from 1, whose interleaving is recorded.
    pub record_from: u64,
}

/// What the threads of an execution share.
pub struct Stage {
    pub cache: Arc<dyn Cache>,
    pub classes: Option<Arc<Classes>>,
    pub flag: Place,
    pub notes: Vec<Vec<&'static str>>,
    calls: [u32; 8],
    skipped: u64,
}

impl Stage {
    pub fn skips_next_call(&mut self) -> bool {
        let call = self.calls[sync::me()];
        self.calls[sync::me()] += 1;
        call < 8 && self.skipped >> (8 * sync::me() as u32 + call) & 1 == 1
    }
}

thread_local!(static STAGE: RefCell<Option<Stage>> = const { RefCell::new(None) });

pub fn stage<R>(use_it: impl FnOnce(&mut Stage) -> R) -> R {
    STAGE.with_borrow_mut(|stage| use_it(stage.as_mut().expect("an execution has begun")))
}

pub fn execute(execution: &Execution) {
    let number = world::tally(|tally| {
        tally.executions += 1;
        tally.executions
    });
    set_up(execution);
    world::with(|world| {
        world.tampering = execution.tampering.clone();
        world.polls = execution.polls;
        world.steps = (number >= execution.record_from).then(Vec::new);
    });
    let before = seam::statistics::<Model>();
    race(execution);
    let after = seam::statistics::<Model>();
    world::tally(|tally| {
        for (name, count) in
            [("growths", after.growths - before.growths), ("deferrals", after.deferrals)]
        {
            if count != 0 {
                *tally.counters.entry(name.to_owned()).or_default() += count;
            }
        }
    });
    check_answers(execution);
    check_outcome(execution);
    check_frees();
    world::end();
}

/// Forgets an execution whose threads were stopped short. Its caches are in no state to be dropped.
pub fn abandon() {
    std::mem::forget(STAGE.take());
    world::end();
}

fn set_up(execution: &Execution) {
    let Execution { case, script, .. } = execution;
    world::begin(
        case.backend,
        script.roles.iter().map(|role| Task::new(role.name, role.habit.clone())).collect(),
    );
    oracle(std::mem::take);
    STAGE.set(Some(Stage {
        cache: case.layout.cache(),
        classes: script
            .classes
            .map(|initializers| Arc::new(Classes::new(case.layout, initializers))),
        flag: Place::Atom(Model::atom(0)),
        notes: vec![Vec::new(); script.roles.len()],
        calls: [0; _],
        skipped: 0,
    }));
    (script.setup)(&Actor::current());
    // What the set-up retired would only lengthen every trace.
    seam::collect::<Model>(Patience::ORDINARY);
}

fn race(execution: &Execution) {
    stage(|stage| (stage.calls, stage.skipped) = ([0; _], execution.skipped));
    oracle(|oracle| oracle.race_begins());
    kernel::begin_race(execution.checker);

    // In a full search, that would only repeat what the scenarios with sleepers explore.
    let falls_asleep = execution.case.scenario.size == Size::Crowd;
    let play = |(index, role): (usize, &super::script::Role)| {
        let part = Arc::clone(&role.part);
        move || {
            sync::become_thread(index);
            kernel::start_thread();
            part(&Actor::current());
            kernel::finish_thread(falls_asleep);
        }
    };
    let mut parts: Vec<_> = execution.script.roles.iter().enumerate().map(play).collect();
    if execution.is_reversed {
        parts.reverse();
    }
    let first = parts.remove(0);
    let joins: Vec<_> =
        parts.into_iter().map(|part| sync::spawn(execution.checker, part)).collect();
    first();
    joins.into_iter().for_each(|join| join());

    kernel::end_race();
    world::record("join", false, |_| "all threads".to_owned());
    oracle(|oracle| oracle.race_ends());
    stage(|stage| stage.skipped = 0);
}

/// With no writer at work, looks every key up once more, and judges the whole history.
fn check_answers(execution: &Execution) {
    let me = Actor::current();
    let eviction =
        if execution.case.layout.evicts() { Eviction::ByOtherKeys } else { Eviction::Never };
    let judge = || match oracle(|oracle| history::check(&oracle.history, eviction)) {
        Ok(coverage) => {
            assert_eq!(coverage.undecided_keys, 0, "the history is small enough to decide")
        }
        Err(failure) => violate(failure.property, failure.summary),
    };
    judge();
    if let Some(classes) = &me.classes {
        me.send(LEAF);
        if !classes.is_cached(LEAF) && !classes.is_destroyed(LEAF) {
            violate(Property::Finds, "A send with no writer at work cached nothing.".to_owned());
        }
        return;
    }
    if oracle(|oracle| oracle.is_corrupt) {
        return;
    }
    if let Some(key) = oracle(|oracle| oracle.derived_key) {
        let current = 1 + memory::latest(stage(|stage| stage.flag));
        if ![0, current].contains(&me.cache.get(key)) {
            violate(
                Property::Fresh,
                "A value computed before a clear was cached after it.".to_owned(),
            );
        }
        return;
    }

    let present: Vec<usize> = me.cache.slots().into_iter().filter(|&key| key != 0).collect();
    let distinct: BTreeSet<usize> = present.iter().copied().collect();
    let inserted = |event: &history::Event| {
        if let Op::Insert { key, .. } = event.op { Some(key) } else { None }
    };
    let keys: BTreeSet<usize> =
        oracle(|oracle| oracle.history.iter().filter_map(inserted).collect());
    for key in keys {
        me.get(key);
        let missed = oracle(|oracle| oracle.history.last().map(|event| event.op))
            == Some(Op::Get { key, result: None });
        if missed && distinct.contains(&key) {
            violate(
                Property::Finds,
                format!(
                    "Key {key:#x} is in the table, and a lookup with no writer at work missed it."
                ),
            );
        }
    }
    judge();
    let occupied = me.cache.occupancy().1;
    if distinct.len() != present.len() || occupied != present.len() {
        let (keys, entries) = (distinct.len(), present.len());
        violate(
            Property::FillsOnce,
            format!("The table has {entries} entries for {keys} keys, and counts {occupied}."),
        );
    }
}

fn check_outcome(execution: &Execution) {
    let outcome = stage(|stage| stage.notes.concat().join(" "));
    let scenario = execution.case.scenario;
    if execution.skipped != 0 {
        return;
    }
    let mut allowed = execution.case.outcomes().peekable();
    if allowed.peek().is_some() && !allowed.any(|allowed| allowed == outcome) {
        violate(
            scenario.properties[0],
            format!("The threads saw {outcome:?}, which this scenario does not allow."),
        );
    }
    world::tally(|tally| tally.outcomes.insert(outcome));
}

/// With every other thread asleep, a collection must leave nothing, and nor must the caches.
fn check_frees() {
    let collection = seam::collect::<Model>(Patience::ORDINARY);
    drop(STAGE.take());
    oracle(std::mem::take);
    if let Some(table) = world::with(|world| world.memory.leak()) {
        let why = collection.obstacle.map(|obstacle| format!(": {obstacle}")).unwrap_or_default();
        violate(
            Property::Frees,
            format!("Table {table} was never freed, though no reader was left{why}."),
        );
    }
}
