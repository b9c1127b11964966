//! What a scenario's thread can do. Each call is told to the [oracle](super::oracle).

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use cache_core::Error;
use cache_core::seam::{self, Access, Memory as _, Patience, Position, Site};
use suite_common::history::Op;
use suite_common::report::Property;

use super::classes::{Change, Classes};
use super::execute::{Stage, stage};
use super::layouts::Cache;
use super::oracle::oracle;
use crate::models::model::memory::{self, Place};
use crate::models::model::world::{self, count, record};
use crate::models::model::{Model, kernel, sync};

/// The program's own flag, by which one thread tells another how far it has got.
const TELL: Site = Site { name: "tell", access: Access::Store, ordering: Ordering::Release };
const LISTEN: Site = Site { name: "listen", access: Access::Load, ordering: Ordering::Acquire };

pub struct Actor {
    pub(super) cache: Arc<dyn Cache>,
    pub(super) classes: Option<Arc<Classes>>,
}

impl Actor {
    pub fn current() -> Self {
        stage(|stage| Self { cache: Arc::clone(&stage.cache), classes: stage.classes.clone() })
    }

    /// Notes "hit" or "miss".
    pub fn get(&self, key: usize) {
        self.call(format_args!("get({key:#x})"), || {
            let called = oracle(|oracle| oracle.read_begins());
            let value = self.cache.get(key);
            self.saw(key, value, called);
            self.note(if value == 0 { "miss" } else { "hit" });
            format!("{value:#x}")
        });
    }

    /// Inserts a value that no other call does. Notes "lost" if the key had one, or the error.
    pub fn insert(&self, key: usize) {
        self.call(format_args!("insert({key:#x})"), || {
            let value = oracle(|oracle| oracle.new_value(key));
            let called = oracle(|oracle| oracle.tick());
            self.wrote(key, value, called, self.cache.insert(key, value))
        });
    }

    pub fn insert_all(&self, keys: &[usize]) {
        keys.iter().for_each(|&key| self.insert(key));
    }

    /// `get_or_insert_with`. Notes "hit", or as `insert` does.
    pub fn fill(&self, key: usize) {
        self.call(format_args!("get_or_insert_with({key:#x})"), || {
            let (read, written) = oracle(|oracle| (oracle.read_begins(), oracle.tick()));
            let mut computed = None;
            let compute = &mut || *computed.insert(oracle(|oracle| oracle.new_value(key)));
            let result = self.cache.get_or_insert_with(key, compute);
            match (computed, result) {
                (None, Ok(value)) => {
                    self.saw(key, value, read);
                    self.note("hit");
                    format!("{value:#x}")
                }
                (value, _) => self.wrote(key, value.unwrap_or(0), written, result),
            }
        });
    }

    /// `get_or_insert_with` of a value that rests on the flag, which is then held to `fresh`.
    pub fn fill_from_flag(&self, key: usize) {
        self.call(format_args!("get_or_insert_with({key:#x})"), || {
            let compute = &mut || 1 + memory::load(stage(|stage| stage.flag), LISTEN);
            oracle(|oracle| oracle.derived_key = Some(key));
            format!("{:#x?}", self.cache.get_or_insert_with(key, compute).unwrap_or(0))
        });
    }

    pub fn clear(&self) {
        self.call(format_args!("clear()"), || {
            let called = oracle(|oracle| oracle.tick());
            self.cache.clear();
            oracle(|oracle| oracle.wrote(called, Op::Clear));
            String::new()
        });
    }

    /// Notes "kept" if some garbage was.
    pub fn collect(&self) {
        self.call(format_args!("collect()"), || {
            match seam::collect::<Model>(Patience::ORDINARY).obstacle {
                None => "all freed".to_owned(),
                Some(obstacle) => {
                    self.note("kept");
                    format!("{:?}", obstacle.reason)
                }
            }
        });
    }

    /// Raises the flag, so that whoever sees it comes after all that this thread has done.
    pub fn tell(&self) {
        let known = oracle(|oracle| oracle.known());
        memory::store(stage(|stage| stage.flag), known as usize + 1, TELL);
    }

    /// Notes "told" if the flag is up.
    pub fn listen(&self) {
        if let Some(known) = memory::load(stage(|stage| stage.flag), LISTEN).checked_sub(1) {
            oracle(|oracle| oracle.learn(known as u64));
            self.note("told");
        }
    }

    pub fn sleep(&self) {
        kernel::sleep();
    }

    /// Takes a signal that no collector sent, and that so brings no ordering with it.
    pub fn stray_signal(&self) {
        kernel::run_handler(Position::Outside);
    }

    /// Has writers collect at the first byte of garbage, and refuse tables past `limit`.
    pub fn set_garbage_limit(&self, limit: usize) {
        let mut shared = Model::lock();
        (shared.threshold, shared.garbage_limit) = (1, limit);
    }

    pub fn exhaust_memory(&self) {
        world::with(|world| world.memory.is_exhausted = true);
    }

    /// Overwrites the table's empty buckets, end marker and tags, as a stray pointer might.
    pub fn corrupt(&self) {
        let (table, extent) = self.cache.table().expect("the cache has entries");
        let tags =
            (-(extent.capacity() as isize) - 16..-16).filter(|_| extent.before() > seam::LINK);
        for offset in
            tags.step_by(8).chain((0..(extent.bytes() - extent.before()) as isize).step_by(8))
        {
            let place = Place::Word { table, offset };
            if offset < 0 || memory::latest(place) <= seam::END_MARKER {
                memory::store(place, 0x0202_0202_0202_0202, Site::UNDER_LOCK);
            }
        }
        oracle(|oracle| oracle.is_corrupt = true);
    }

    /// Sends the one selector that the class scenarios are about. Notes "old" or "new".
    pub fn send(&self, class: usize) {
        self.call(format_args!("send(class {class})"), || {
            let called = oracle(|oracle| oracle.read_begins());
            let method = self.classes().send(class);
            let is_new = oracle(|oracle| oracle.judge_send(called, method));
            let is_new =
                is_new.unwrap_or_else(|(property, summary)| world::violate(property, summary));
            self.classes().check_initialized(class);
            self.note(if is_new { "new" } else { "old" });
            format!("{method:#x}")
        });
    }

    /// Looks only in the class's cache. Notes "hit" or "miss".
    pub fn peek(&self, class: usize) {
        self.call(format_args!("cached(class {class})"), || {
            let word = if self.classes().is_cached(class) { "hit" } else { "miss" };
            self.note(word);
            word.to_owned()
        });
    }

    pub fn change(&self, change: Change) {
        self.call(format_args!("{change:x?}"), || {
            oracle(|oracle| oracle.change_begins(self.classes().answer_after(change)));
            self.classes().change(change);
            oracle(|oracle| oracle.change_ends());
            String::new()
        });
    }

    pub(super) fn classes(&self) -> &Classes {
        self.classes.as_deref().expect("the script asked for classes")
    }

    fn wrote(&self, key: usize, value: usize, called: u64, result: Result<usize, Error>) -> String {
        match result {
            Ok(kept) => {
                oracle(|oracle| oracle.wrote(called, Op::Insert { key, value, kept: Some(kept) }))
            }
            Err(_) => count("refusals"),
        }
        match result {
            Ok(kept) if kept == value => {}
            Ok(_) => self.note("lost"),
            Err(Error::Corrupt { .. }) => self.note("corrupt"),
            Err(_) => self.note("refused"),
        }
        result.map_or_else(|error| error.to_string(), |kept| format!("{kept:#x}"))
    }

    fn saw(&self, key: usize, value: usize, called: u64) {
        count(if value == 0 { "misses" } else { "hits" });
        let payload = oracle(|oracle| oracle.read_ends(called, key, value));
        let (property, summary) = match payload {
            _ if value == 0 => return,
            None => (Property::RightValue, "which was never inserted for it"),
            Some(payload) if payload.read().is_err() => {
                (Property::Publishes, "but what its inserter wrote beforehand is not visible")
            }
            Some(_) => return,
        };
        world::violate(property, format!("A lookup of key {key:#x} gave {value:#x}, {summary}."));
    }

    fn note(&self, word: &'static str) {
        if world::with(|world| world.checker.is_some()) {
            stage(|stage| stage.notes[sync::me()].push(word));
        }
    }

    /// Runs one call, unless shrinking has taken it out.
    fn call(&self, name: std::fmt::Arguments<'_>, body: impl FnOnce() -> String) {
        if stage(Stage::skips_next_call) {
            return;
        }
        world::with(|world| world.me().caller = None);
        record("call", false, |_| name.to_string());
        let result = body();
        world::with(|world| {
            world.me().caller = None;
            // Long enough for a writer's unfinished collection to be due again.
            world.me().clock += Duration::from_secs(1);
        });
        record("return", false, |_| result);
        kernel::take_signal(Position::Outside);
    }
}
