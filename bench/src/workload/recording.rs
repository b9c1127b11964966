//! A real program's sends, as lookups in one table per class.

use super::{Lookup, Order, word};
use crate::maps::{Entry, Word};
use anyhow::{Error, Result, ensure};
use cache_stress::trace::{Binding, Record, Trace};
use std::collections::HashMap;
use std::path::{Path, PathBuf};

const SHIPPED: [&str; 2] = ["plparse", "autogsdoc"];
const FIRST_SELECTOR: usize = 0x7f3a_5c61_2b47;
const FIRST_METHOD: usize = 0x7f3a_5c20_0000;
/// A shorter trace is repeated, so that the clock's own cost does not show.
const FEWEST_SENDS: usize = 1 << 16;

pub struct Recording {
    pub name: String,
    pub superclasses: Vec<Option<usize>>,
    selectors: Vec<String>,
    sends: Vec<Binding>,
}

impl Recording {
    /// The traces at `paths`, or else the ones that ship.
    pub fn read_all(paths: &[PathBuf]) -> Result<Vec<Self>> {
        if !paths.is_empty() {
            return paths.iter().map(|path| Self::read(&path.to_string_lossy(), path)).collect();
        }
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../stress/traces");
        SHIPPED
            .iter()
            .map(|name| Self::read(name, &folder.join(format!("{name}.trace.gz"))))
            .collect()
    }

    fn read(name: &str, path: &Path) -> Result<Self> {
        let trace = Trace::open(path).map_err(Error::msg)?;
        let (mut superclasses, mut sends) = (Vec::new(), Vec::new());
        for record in trace.records {
            match record {
                Record::Class { superclass, .. } => {
                    superclasses.push(superclass.map(|class| class as usize))
                }
                Record::Send(send) => sends.push(send),
                Record::Method(_) => {}
            }
        }
        ensure!(!sends.is_empty(), "{name} has no send to measure");
        let sends = sends.repeat(FEWEST_SENDS.div_ceil(sends.len()));
        Ok(Self { name: name.into(), superclasses, selectors: trace.selectors, sends })
    }

    /// As in Apple's runtime, a selector is the address of its name among other C strings.
    pub fn with_packed_selectors(&self) -> (Vec<Vec<Entry>>, Order) {
        self.with_names_at(1, 0)
    }

    /// The same with each name at a multiple of `alignment`, and `gap` bytes or more after the last.
    pub fn with_names_at(&self, alignment: usize, gap: usize) -> (Vec<Vec<Entry>>, Order) {
        let mut next = FIRST_SELECTOR;
        self.with_selectors(|_, name| {
            let address = word(next.next_multiple_of(alignment));
            next = address.get() + name.len() + 1 + gap;
            address
        })
    }

    /// Each class's entries in the order of their first sends, and every send.
    ///
    /// The tables never change, so a class and selector keep the first answer that they got.
    pub fn with_selectors(
        &self,
        mut address: impl FnMut(usize, &str) -> Word,
    ) -> (Vec<Vec<Entry>>, Order) {
        let keys: Vec<Word> =
            self.selectors.iter().enumerate().map(|(number, name)| address(number, name)).collect();
        let mut tables = vec![Vec::new(); self.superclasses.len()];
        let mut answers = HashMap::new();
        let lookup = |send: &Binding| {
            let (table, key) = (send.class as usize, keys[send.selector as usize]);
            let value = *answers.entry((table, key)).or_insert_with(|| {
                let method = FIRST_METHOD + 16 * send.imp as usize;
                tables[table].push((key, word(method)));
                method
            });
            Lookup { table, key, value }
        };
        let timed: Vec<Lookup> = self.sends.iter().map(lookup).collect();
        // Each copy of the timed loop warms up on a part of the trace other than its own.
        let mut warm_up = timed.clone();
        warm_up.rotate_left(timed.len() / 2);
        (tables, Order { warm_up, timed })
    }
}
