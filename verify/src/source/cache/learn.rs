//! Finds a cache's thresholds and colliding keys, by watching what it does on one thread.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::Player;
use super::script::{Part, Script, numbered_key};
use crate::rc11::{self, Program, Schedule};
use crate::source::build::{Functions, Subject};
use crate::source::run::inside::{self, Footprint};
use crate::source::run::{Driver, Runner, Settings};

/// Enough to outgrow a first table of 512 slots.
const MOST_KEYS: usize = 520;
/// No more growths are sought after this many, or after one once `FAR_OFF` keys are in.
const GROWTHS: usize = 4;
const FAR_OFF: usize = 100;
/// Keys that no `Fill` reaches.
const CANDIDATES: std::ops::Range<usize> = 2048..6144;
const MOST_WORK: u64 = 500_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Traits {
    pub thresholds: Vec<Threshold>,
    /// Keys that a new cache treats alike, and so puts in one slot. One is the first numbered key.
    pub alike: [usize; 3],
    /// Whether they were seen to be. Otherwise they are any keys.
    pub do_collide: bool,
    /// A key that it treats otherwise.
    pub apart: usize,
}

/// An insert that allocates more than any before it, or runs new code.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Threshold {
    /// How many inserts come before it.
    pub filled: usize,
    pub grows: bool,
    /// A key whose lookup then starts near the end of the table.
    pub far: usize,
}

struct Learner {
    player: Player,
    /// The key to try in a new cache. With none, it fills one.
    key: Cell<Option<usize>>,
    touched: RefCell<Vec<usize>>,
    thresholds: RefCell<Vec<Threshold>>,
}

impl Learner {
    fn fill(&self) {
        let (mut largest, mut growths, mut has_replaced) = (0, 0, false);
        for filled in 0..MOST_KEYS {
            let Footprint { largest_block, is_novel, .. } =
                inside::footprint(|| _ = self.player.insert(0, numbered_key(filled)));
            let grows = largest_block > largest;
            (largest, growths) = (largest.max(largest_block), growths + usize::from(grows));
            has_replaced |= grows && filled > 0;
            if grows || is_novel {
                let far = self.farthest_key();
                self.thresholds.borrow_mut().push(Threshold { filled, grows, far });
            }
            if growths == GROWTHS || has_replaced && filled > FAR_OFF {
                break;
            }
        }
    }

    /// Lookups first differ in the slot at which they start.
    fn farthest_key(&self) -> usize {
        let lookup = |&key: &usize| inside::footprint(|| _ = self.player.get(0, key)).addresses;
        // A thread's first lookup may do more.
        lookup(&numbered_key(CANDIDATES.end));
        CANDIDATES.take(16).map(numbered_key).max_by_key(lookup).unwrap_or_default()
    }
}

impl Driver for Learner {
    fn prepare(&self) {
        self.player.prepare();
    }

    fn save(&self) {
        self.player.save();
    }

    fn restore(&self) {
        self.player.restore();
    }

    fn run(&self, _: usize) {
        let Some(key) = self.key.get() else { return self.fill() };
        let footprint =
            inside::footprint(|| _ = (self.player.insert(0, key), self.player.get(0, key)));
        self.touched.replace(footprint.addresses);
    }

    fn name(&self, _: usize) -> String {
        "learner".to_owned()
    }
}

/// A failure ends the learning, and is left for the scenarios to find and explain.
pub fn learn(subject: &'static Subject, functions: Functions, settings: Settings) -> Traits {
    let script = Script { before: Vec::new(), parts: vec![Part { calls: Vec::new(), rounds: 1 }] };
    let learner = Rc::new(Learner {
        player: Player::new(functions, script),
        key: Cell::new(None),
        touched: RefCell::default(),
        thresholds: RefCell::default(),
    });
    let mut runner = Runner::new(subject, learner.clone(), settings);
    rc11::replay(&mut runner, &Schedule::default());
    let limit = runner.work() + MOST_WORK;
    let mut touched_by = |key: usize| {
        learner.key.set(Some(key));
        let is_sound =
            runner.work() < limit && rc11::replay(&mut runner, &Schedule::default()).is_none();
        is_sound.then(|| learner.touched.take())
    };
    let (first, mut alike, mut apart) = (touched_by(numbered_key(0)), Vec::new(), None);
    for key in CANDIDATES.map(numbered_key).take_while(|_| first.is_some()) {
        match touched_by(key) {
            None => break,
            touched if touched == first => alike.push(key),
            Some(_) => apart = apart.or(Some(key)),
        }
        if alike.len() >= 2 && apart.is_some() || alike.len() > 16 {
            break;
        }
    }
    let or_any =
        |key: Option<&usize>, spare| key.copied().unwrap_or(numbered_key(CANDIDATES.end + spare));
    Traits {
        thresholds: learner.thresholds.take(),
        alike: [numbered_key(0), or_any(alike.first(), 1), or_any(alike.get(1), 2)],
        do_collide: !alike.is_empty(),
        apart: or_any(apart.as_ref(), 3),
    }
}
