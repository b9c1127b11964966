//! Plays a script on the seven functions, and holds them to the contract in `docs/stress.md`.

use std::cell::RefCell;
use std::ffi::c_int;

use suite_common::report::Property::{Finds, Frees, RightValue};

use super::oracle::{Judged, Name, Oracle};
use super::script::{Call, MOST_THREADS, Script, Verb, numbered_key};
use crate::source::build::Functions;
use crate::source::run::{Driver, inside};

/// A collector may need several calls.
const MOST_COLLECTS: usize = 100;
pub const TRIES_TO_PLACE: usize = 4;
/// A thread with this many events cuts its repetitions short, to stay within the engine's limits.
const TIRED: u32 = 150_000;

#[derive(Clone, Default)]
struct State {
    oracle: Oracle,
    /// The address of each cache, and its number among all that were made.
    caches: [(usize, usize); 2],
    made: usize,
    is_racing: bool,
    /// The key whose hits must all agree.
    contested: Option<usize>,
}

pub struct Player {
    functions: Functions,
    script: Script,
    has_writer: bool,
    /// The caches and keys that the threads use.
    keys: Vec<(usize, usize)>,
    /// If the threads' only writes are inserts of one key: that key, and one that was there before.
    /// While the latter is found, nothing has been dropped.
    contest: Option<(usize, usize)>,
    /// Never borrowed while the subject runs.
    state: RefCell<State>,
    saved: RefCell<State>,
}

fn obey(judged: Judged) {
    if let Err((property, summary)) = judged {
        inside::fail(property, summary);
    }
}

pub fn is_tired() -> bool {
    inside::now().number > TIRED
}

fn label(cache: usize, function: &str) -> String {
    if cache == 0 { function.to_owned() } else { format!("second cache: {function}") }
}

impl Player {
    pub fn new(functions: Functions, script: Script) -> Self {
        let mut keys = Vec::new();
        for call in script.racing_calls().filter(|call| call.verb.has_key()) {
            if !keys.contains(&(call.cache, call.number)) {
                keys.push((call.cache, call.number));
            }
        }
        let writes: Vec<Call> =
            script.racing_calls().filter(|call| call.verb.writes()).copied().collect();
        let only_insert = writes
            .first()
            .filter(|first| first.verb == Verb::Insert && writes.iter().all(|call| call == *first));
        let witness = script.before.last().filter(|call| call.verb == Verb::Place);
        Self {
            functions,
            has_writer: !writes.is_empty(),
            keys,
            contest: only_insert
                .zip(witness)
                .map(|(insert, witness)| (insert.number, witness.number)),
            script,
            state: RefCell::default(),
            saved: RefCell::default(),
        }
    }

    fn caches(&self) -> usize {
        let mut calls = self.script.before.iter().chain(self.script.racing_calls());
        1 + usize::from(calls.any(|call| call.cache == 1))
    }

    fn oracle<T>(&self, work: impl FnOnce(&mut Oracle) -> T) -> T {
        work(&mut self.state.borrow_mut().oracle)
    }

    fn cache(&self, cache: usize, key: usize) -> (usize, Name) {
        let (address, number) = self.state.borrow().caches[cache];
        (address, (number, key))
    }

    fn make(&self, cache: usize) {
        // SAFETY: here and below, the interface's contract is kept. The hooks check the rest.
        let address = inside::call(|| label(cache, "new()"), || unsafe { (self.functions.new)() });
        if address == 0 {
            inside::fail(Finds, "mcache_new returned null, though no allocation failed".to_owned());
        }
        let state = &mut *self.state.borrow_mut();
        state.made += 1;
        state.caches[cache] = (address, state.made);
    }

    fn free(&self, cache: usize) {
        let (address, _) = self.cache(cache, 0);
        // SAFETY: as in `make`.
        inside::call(|| label(cache, "free()"), || unsafe { (self.functions.free)(address) });
    }

    pub(super) fn raw_get(&self, cache: usize, key: usize) -> usize {
        let (address, _) = self.cache(cache, key);
        let text = || label(cache, &format!("get({key:#x})"));
        // SAFETY: as in `make`.
        let value = inside::call(text, || unsafe { (self.functions.get)(address, key) });
        inside::note(|| if value == 0 { "miss".to_owned() } else { format!("hit: {value:#x}") });
        value
    }

    pub(super) fn get(&self, cache: usize, key: usize) -> usize {
        let (_, name) = self.cache(cache, key);
        self.oracle(|oracle| oracle.begin_get(name));
        let value = self.raw_get(cache, key);
        let is_quiet = !(self.has_writer && self.state.borrow().is_racing);
        obey(self.oracle(|oracle| oracle.end_get(name, value, is_quiet)));
        if value != 0 && self.state.borrow().contested == Some(key) {
            self.oracle(|oracle| oracle.note_contested_hit(value));
        }
        value
    }

    pub(super) fn raw_insert(&self, cache: usize, key: usize, value: usize) -> c_int {
        let (address, _) = self.cache(cache, key);
        let text = || label(cache, &format!("insert({key:#x}, {value:#x})"));
        // SAFETY: as in `make`.
        inside::call(text, || unsafe { (self.functions.insert)(address, key, value) })
    }

    /// Returns false if the cache had no memory for it.
    pub(super) fn insert(&self, cache: usize, key: usize) -> bool {
        let (_, name) = self.cache(cache, key);
        let value = self.oracle(|oracle| oracle.begin_insert(name));
        let status = self.raw_insert(cache, key, value);
        self.oracle(|oracle| oracle.end_insert(value));
        if status != 0 && status != -libc::ENOMEM {
            inside::fail(RightValue, format!("insert({key:#x}, {value:#x}) returned {status}"));
        }
        status == 0
    }

    pub(super) fn place(&self, cache: usize, key: usize) {
        if (0..TRIES_TO_PLACE).all(|_| self.insert(cache, key) && self.get(cache, key) == 0) {
            inside::fail(Finds, format!("get({key:#x}) missed after each of four inserts"));
        }
    }

    fn clear(&self, cache: usize) {
        let (address, (number, _)) = self.cache(cache, 0);
        self.oracle(|oracle| oracle.begin_clear(number));
        // SAFETY: as in `make`.
        inside::call(|| label(cache, "clear()"), || unsafe { (self.functions.clear)(address) });
        self.oracle(Oracle::end_clear);
    }

    /// Returns whether all was freed.
    fn collect(&self) -> bool {
        self.oracle(Oracle::note_write);
        // SAFETY: as in `make`.
        let status =
            inside::call(|| "collect()".to_owned(), || unsafe { (self.functions.collect)() });
        if status != 0 && status != -libc::EAGAIN {
            inside::fail(Frees, format!("mcache_collect returned {status}"));
        }
        status == 0
    }

    /// For when no other thread runs.
    pub(super) fn collect_all(&self) {
        if !(0..MOST_COLLECTS).any(|_| self.collect()) {
            let summary =
                format!("With no reader, mcache_collect gave -EAGAIN {MOST_COLLECTS} times");
            inside::fail(Frees, summary);
        }
        // SAFETY: as in `make`.
        let left = inside::call(
            || "garbage_bytes()".to_owned(),
            || unsafe { (self.functions.garbage_bytes)() },
        );
        if left != 0 {
            inside::fail(Frees, format!("mcache_collect gave 0 with {left} bytes of garbage left"));
        }
    }

    pub(super) fn play(&self, Call { verb, cache, number }: Call) {
        match verb {
            Verb::Get => _ = self.get(cache, number),
            Verb::Insert => _ = self.insert(cache, number),
            Verb::Place => self.place(cache, number),
            Verb::Clear => self.clear(cache),
            Verb::Collect => _ = self.collect(),
            Verb::Fill => (0..number).for_each(|index| _ = self.insert(cache, numbered_key(index))),
            Verb::Survey => self.survey(cache, number),
            Verb::Renew => {
                self.free(cache);
                self.make(cache);
            }
            Verb::Tell => inside::tell(),
            Verb::Listen => inside::listen(),
            Verb::Arguments => self.arguments(cache),
            Verb::Churn => self.churn(cache, number == 1),
        }
    }

    fn play_part(&self, part: usize) {
        let part = &self.script.parts[part];
        for _ in (0..part.rounds).take_while(|&round| round == 0 || !is_tired()) {
            part.calls.iter().for_each(|&call| self.play(call));
        }
    }

    /// What the race left must be a sound cache, whose memory can all be freed.
    fn inspect(&self) {
        self.keys.iter().for_each(|&(cache, key)| _ = self.get(cache, key));
        if let Some((key, _)) = self.contest.filter(|&(_, witness)| self.get(0, witness) != 0) {
            obey(self.oracle(|oracle| oracle.judge_contest(key)));
        }
        if let Some(&(cache, key)) = self.keys.first() {
            self.place(cache, key);
        }
        self.collect_all();
        (0..self.caches()).for_each(|cache| self.free(cache));
        self.collect_all();
        inside::fail_on_a_leak();
    }
}

impl Driver for Player {
    fn prepare(&self) {
        (0..self.caches()).for_each(|cache| self.make(cache));
        self.script.before.iter().for_each(|&call| self.play(call));
    }

    fn save(&self) {
        self.oracle(Oracle::forget_moments);
        self.saved.replace(self.state.take());
    }

    fn restore(&self) {
        self.state.borrow_mut().clone_from(&self.saved.borrow());
    }

    fn run(&self, part: usize) {
        if part != 0 {
            return self.play_part(part);
        }
        let others = 1..self.script.parts.len();
        if self.has_writer {
            self.oracle(Oracle::note_write);
        }
        self.state.borrow_mut().contested = self.contest.map(|(key, _)| key);
        self.state.borrow_mut().is_racing = !others.is_empty();
        let mut threads = [0; MOST_THREADS];
        others.clone().for_each(|part| threads[part] = inside::spawn(part));
        self.play_part(0);
        others.for_each(|part| inside::join(threads[part]));
        self.state.borrow_mut().is_racing = false;
        self.inspect();
    }

    fn name(&self, part: usize) -> String {
        let role = |part: usize| {
            let has = |test: fn(Verb) -> bool| {
                self.script.parts[part].calls.iter().any(|call| test(call.verb))
            };
            if has(|verb| verb.writes() && verb != Verb::Collect) {
                "writer"
            } else if has(|verb| verb == Verb::Collect) {
                "collector"
            } else {
                "reader"
            }
        };
        let twins = |end: usize| (0..end).filter(|&other| role(other) == role(part)).count();
        match twins(self.script.parts.len()) {
            1 => role(part).to_owned(),
            _ => format!("{} {}", role(part), twins(part) + 1),
        }
    }
}
