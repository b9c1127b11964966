//! Judges each hit. "Before" means happens-before, so no weak ordering is mistaken for a fault.

use suite_common::report::Property::{self, FillsOnce, Finds, Fresh, Publishes, RightValue};

use crate::rc11::Moment;
use crate::source::run::inside::{is_past, now};

const FIRST_VALUE: usize = 0x10_0000;
const VALUE_STRIDE: usize = 0x10;

/// A cache's number among all that were made, and a key.
pub type Name = (usize, usize);
pub type Judged = Result<(), (Property, String)>;

#[derive(Clone)]
struct Insert {
    name: Name,
    began: Moment,
    ended: Option<Moment>,
    /// The threads that have begun a clear after it, as bits.
    cleared_by: u32,
    /// The threads that have begun a lookup after such a clear ended.
    gone_for: u32,
}

/// Each insert has a value of its own, so a hit names the insert that it saw.
#[derive(Clone, Default)]
pub struct Oracle {
    inserts: Vec<Insert>,
    /// An insert, the thread whose clear removes it, and when that clear ended.
    removals: Vec<(usize, usize, Option<Moment>)>,
    /// The hits since a writer was last at work.
    quiet_hits: Vec<(Name, usize)>,
    /// The first hit of a key that threads race to insert, and one that differed from it.
    contested: Option<(usize, Option<usize>)>,
}

impl Oracle {
    /// All so far happens before all that follows, in a graph that starts afresh.
    pub fn forget_moments(&mut self) {
        for insert in &mut self.inserts {
            (insert.began, insert.ended) = (Moment::default(), Some(Moment::default()));
        }
        self.removals.iter_mut().for_each(|removal| removal.2 = Some(Moment::default()));
    }

    pub fn note_write(&mut self) {
        self.quiet_hits.clear();
    }

    /// Returns the value to insert.
    pub fn begin_insert(&mut self, name: Name) -> usize {
        self.note_write();
        self.inserts.push(Insert { name, began: now(), ended: None, cleared_by: 0, gone_for: 0 });
        FIRST_VALUE + VALUE_STRIDE * (self.inserts.len() - 1)
    }

    pub fn end_insert(&mut self, value: usize) {
        self.inserts[(value - FIRST_VALUE) / VALUE_STRIDE].ended = Some(now());
    }

    pub fn begin_clear(&mut self, cache: usize) {
        self.note_write();
        let me = now().thread;
        for (index, insert) in self.inserts.iter_mut().enumerate() {
            if insert.name.0 == cache
                && insert.cleared_by >> me & 1 == 0
                && insert.ended.is_some_and(is_past)
            {
                insert.cleared_by |= 1 << me;
                self.removals.push((index, me, None));
            }
        }
    }

    pub fn end_clear(&mut self) {
        let now = now();
        for (_, _, ended) in self.removals.iter_mut().filter(|removal| removal.1 == now.thread) {
            ended.get_or_insert(now);
        }
    }

    pub fn begin_get(&mut self, name: Name) {
        let me = now().thread;
        for &(index, _, ended) in &self.removals {
            if self.inserts[index].name == name && ended.is_some_and(is_past) {
                self.inserts[index].gone_for |= 1 << me;
            }
        }
    }

    /// `is_quiet` says that no writer can be at work.
    pub fn end_get(&mut self, name: Name, value: usize, is_quiet: bool) -> Judged {
        let key = name.1;
        if value != 0 {
            self.judge_hit(name, value)?;
        }
        match self.quiet_hits.iter().find(|hit| hit.0 == name) {
            Some(&(_, earlier)) if earlier != value => {
                let summary = format!(
                    "With no writer at work, get({key:#x}) gave {earlier:#x} and also {value:#x}"
                );
                return Err((Finds, summary));
            }
            None if is_quiet && value != 0 => self.quiet_hits.push((name, value)),
            _ => {}
        }
        Ok(())
    }

    fn judge_hit(&self, name: Name, value: usize) -> Judged {
        let hit = || format!("get({:#x}) returned {value:#x}", name.1);
        let offset = value.checked_sub(FIRST_VALUE).filter(|offset| offset % VALUE_STRIDE == 0);
        let Some(insert) = offset.and_then(|offset| self.inserts.get(offset / VALUE_STRIDE)) else {
            return Err((RightValue, format!("{}, which was never inserted", hit())));
        };
        if insert.name.1 != name.1 {
            Err((RightValue, format!("{}, the value of the key {:#x}", hit(), insert.name.1)))
        } else if insert.name.0 != name.0 {
            Err((RightValue, format!("{}, which was inserted in another cache", hit())))
        } else if insert.gone_for >> now().thread & 1 == 1 {
            Err((Fresh, format!("{}, which a finished clear had removed", hit())))
        } else if !is_past(insert.began) {
            let why = "but nothing makes what was written before its insert visible to this thread";
            Err((Publishes, format!("{}, {why}", hit())))
        } else {
            Ok(())
        }
    }

    pub fn note_contested_hit(&mut self, value: usize) {
        let (first, other) = self.contested.get_or_insert((value, None));
        if *first != value {
            *other = Some(value);
        }
    }

    /// For when nothing has been dropped.
    pub fn judge_contest(&self, key: usize) -> Judged {
        let Some((first, Some(other))) = self.contested else { return Ok(()) };
        let summary = format!(
            "get({key:#x}) gave both {first:#x} and {other:#x}, though nothing was dropped"
        );
        Err((FillsOnce, summary))
    }
}
